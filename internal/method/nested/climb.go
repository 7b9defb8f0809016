package nested

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// mode is a maximum of the marginal and its Laplace approximation.
type mode struct {
	adapt.Component
	height float64
}

func (m *mode) logMass() float64 { return m.height + m.LogDet }

const (
	// Derivatives are differences over stencil sds. That is long enough to drown the fits' own errors.
	stencil = 0.5
	// The coordinate of a bounded latent is a logarithm, and no step in one is longer than longestStep.
	longestStep = 3.0
)

// strides are the multiples of a Newton step that are tried together. On the steep side of a scale, the step is too short.
var strides = [vec.Width]float64{1, 2, 4, 10, 0.5, 0.2, 0.04, 0.004}

// climb goes uphill by Newton's method, with differences along axes that it keeps whitened. It returns the mode, or nil if
// it fails. If it comes within a known mode, it returns that one.
func (s *search) climb(at point, axes [][]float64) *mode {
	const mostClimbSteps, enough = 40, 0.1
	// Points this far below the climber are never stepped to.
	const depth = 1e3
	const mostFailures = 3
	dim, failures := len(at.u), 0
	for range mostClimbSteps {
		if known := s.within(at); known != nil || s.ctx.Err() != nil {
			return known
		}
		gradient, curvature := s.differences(at, axes)
		var eigen mat.EigenSym
		if curvature == nil || !eigen.Factorize(curvature, true) {
			if failures++; failures > mostFailures {
				return nil
			}
			for _, axis := range axes {
				floats.Scale(0.1, axis)
			}
			continue
		}
		var vectors mat.Dense
		eigen.VectorsTo(&vectors)
		step, turned, decrement, regular := make([]float64, dim), engine.Columns(dim, dim), 0.0, true
		for k, value := range eigen.Values(nil) {
			for j, axis := range axes {
				floats.AddScaled(turned[k], vectors.At(j, k), axis)
			}
			// An axis grows by at most 8 at once, and its differences mean little if it was far too long.
			size, slope := max(math.Abs(value), stencil*stencil/64), mat.Dot(vectors.ColView(k), gradient)
			regular = regular && value > 0 && size == value && value < 25*stencil*stencil
			floats.AddScaled(step, slope/size, turned[k])
			floats.Scale(1/math.Sqrt(size), turned[k])
			decrement += slope * slope / size
		}
		if regular && decrement < enough {
			floats.Add(step, at.u)
			return s.keep(step, at.height+decrement/2, turned)
		}
		var trials []point
		for _, stride := range strides {
			trials = append(trials, along(at.u, step, stride*min(1, longestStep/s.logLength(step)/min(stride, 4))))
		}
		s.evaluate(trials, at.height-depth)
		best := highest(trials)
		if best.height > at.height {
			at = best
		} else if regular && decrement < 10*enough {
			// A skewed density's differences do not vanish at its mode.
			return s.keep(at.u, at.height, turned)
		}
		for k, axis := range turned {
			floats.ScaleTo(axes[k], stencil/max(1, s.logLength(axis)), axis)
		}
	}
	return nil
}

// logLength returns the most that a step changes any bounded latent's coordinate.
func (s *search) logLength(step []float64) (length float64) {
	for k, x := range step {
		if s.bounded[k] {
			length = max(length, math.Abs(x))
		}
	}
	return length
}

// differences returns the gradient and the negative Hessian in units of some axes, or nils if a point has no height.
func (s *search) differences(at point, axes [][]float64) (*mat.VecDense, *mat.SymDense) {
	dim := len(axes)
	var points []point
	for _, axis := range axes {
		points = append(points, along(at.u, axis, 1), along(at.u, axis, -1))
	}
	for i := range dim {
		for j := range i {
			points = append(points, along(points[2*i].u, axes[j], 1))
		}
	}
	s.evaluate(points, math.Inf(-1))
	if slices.ContainsFunc(points, func(p point) bool { return !p.sound || !isNumber(p.height) }) {
		return nil, nil
	}
	gradient, curvature, crossed := mat.NewVecDense(dim, nil), mat.NewSymDense(dim, nil), points[2*dim:]
	for i := range dim {
		up, down := points[2*i].height, points[2*i+1].height
		gradient.SetVec(i, (up-down)/2)
		curvature.SetSym(i, i, 2*at.height-up-down)
		for j := range i {
			curvature.SetSym(j, i, up+points[2*j].height-at.height-crossed[0].height)
			crossed = crossed[1:]
		}
	}
	return gradient, curvature
}

// within returns a known mode in whose bulk a point lies, as high as its quadratic foretells, or nil.
func (s *search) within(p point) *mode {
	for _, m := range s.modes {
		distance := m.Distance(p.u, s.work)
		if distance < 2*float64(len(p.u))+2 && math.Abs(m.height-distance/2-p.height) < 0.5+distance/4 {
			return m
		}
	}
	return nil
}

// keep records a mode, given axes of one sd each.
func (s *search) keep(u []float64, height float64, axes [][]float64) *mode {
	if known := s.within(point{u: u, height: height}); known != nil {
		return known
	}
	dim := len(u)
	scale := mat.NewSymDense(dim, nil)
	for _, axis := range axes {
		scale.SymRankOne(scale, 1, mat.NewVecDense(dim, axis))
	}
	component, ok := adapt.FromScale(slices.Clone(u), scale.RawSymmetric().Data)
	if !ok {
		return nil
	}
	s.modes = append(s.modes, &mode{component, height})
	return s.modes[len(s.modes)-1]
}
