package ode

import "github.com/metappl/metappl/internal/running/vec"

// The explicit method's step and its adjoint for one or two states, which need no loops and no memory for the stages.
// A lone state has a second that is always 0.

type pair struct{ x, y float64 }

// plus returns p + c q.
func (p pair) plus(c float64, q pair) pair { return pair{p.x + c*q.x, p.y + c*q.y} }

func (p pair) times(c float64) pair { return pair{c * p.x, c * p.y} }

// pairStepper has the addresses of the inputs and the slopes.
type pairStepper struct {
	*solver
	time, x, y, dx, dy *float64
	width              int // of a point
}

func (w *solver) newPairStepper() pairStepper {
	values, last := w.program.values, len(w.slopes)-1
	s := pairStepper{w, &values[w.inputs[0]], &values[w.inputs[1]], &w.spare[0], &values[w.slopes[0]], &w.spare[1], 2 + last}
	if last > 0 {
		s.y, s.dy = &values[w.inputs[2]], &values[w.slopes[1]]
	}
	return s
}

// slopes returns those at a stage, which it records.
func (s *pairStepper) slopes(point []float64, time float64, at pair) pair {
	from := 0
	if time == *s.time {
		from = s.timed
	}
	*s.time, *s.x, *s.y = time, at.x, at.y
	point[s.width-1] = at.y // which a lone state overwrites
	point[0], point[1] = time, at.x
	s.program.run(from)
	return pair{*s.dx, *s.dy}
}

// try is that of a solver. Each sum takes the newest slope last, since all else is known sooner.
func (s *pairStepper) try(now, h float64, points []float64) float64 {
	a, c, e, width := &paddedWeights, dormandPrince.c[:explicitStages], dormandPrince.miss[:explicitStages], s.width
	start, k0 := pair{x: s.state[0]}, pair{x: s.stages[0][0]}
	if width > 2 {
		start.y, k0.y = s.state[1], s.stages[1][0]
	}
	points[width-1] = start.y
	points[0], points[1] = now, start.x
	k1 := s.slopes(points[width:], now+c[1]*h, start.plus(h*a[1][0], k0))
	k2 := s.slopes(points[2*width:], now+c[2]*h, start.plus(h*a[2][0], k0).plus(h*a[2][1], k1))
	k3 := s.slopes(points[3*width:], now+c[3]*h, start.plus(h*a[3][0], k0).plus(h*a[3][1], k1).plus(h*a[3][2], k2))
	at := start.plus(h*a[4][0], k0).plus(h*a[4][1], k1).plus(h*a[4][2], k2)
	k4 := s.slopes(points[4*width:], now+c[4]*h, at.plus(h*a[4][3], k3))
	at = start.plus(h*a[5][0], k0).plus(h*a[5][1], k1).plus(h*a[5][2], k2).plus(h*a[5][3], k3)
	k5 := s.slopes(points[5*width:], now+h, at.plus(h*a[5][4], k4))
	end := start.plus(h*a[6][0], k0).plus(h*a[6][2], k2).plus(h*a[6][3], k3).plus(h*a[6][4], k4).plus(h*a[6][5], k5)
	k6 := s.slopes(points[6*width:], now+h, end)
	miss := k0.times(e[0]).plus(e[1], k1).plus(e[2], k2).plus(e[3], k3).plus(e[4], k4).plus(e[5], k5).plus(e[6], k6).times(h)
	s.stages[0][explicitStages-1] = k6.x
	if width == 2 {
		return s.squaredError(miss.x, start.x, end.x)
	}
	s.stages[1][explicitStages-1] = k6.y
	return (s.squaredError(miss.x, start.x, end.x) + s.squaredError(miss.y, start.y, end.y)) / 2
}

// pairStages is a step's part of the columns of a Jacobian, and of the slopes' adjoints.
type pairStages struct{ xx, xy, yx, yy, dx, dy *[mostStages]float64 }

// back records the adjoint of a stage's slopes, and returns that of its states.
func (p *pairStages) back(stage int, g pair) pair {
	p.dx[stage], p.dy[stage] = g.x, g.y
	return pair{g.x*p.xx[stage] + g.y*p.yx[stage], g.x*p.xy[stage] + g.y*p.yy[stage]}
}

// isPair reports whether pairStepBack will do for so many points.
func (a *adjoint) isPair(m *tableau, points int) bool {
	finite := len(a.slopes) <= 2 && m == &dormandPrince
	for k := 0; k < len(a.jacobians) && finite; k++ {
		finite = vec.AllFinite(a.jacobians[k][:points])
	}
	return finite
}

// pairStepBack is stepBack, where the Jacobians are finite.
func (a *adjoint) pairStepBack(state []float64, h float64, first int) {
	stages := func(column []float64) *[mostStages]float64 { return (*[mostStages]float64)(column[first:]) }
	none, u, g := &a.spare[0], &paddedWeights, pair{x: state[0]}
	p := pairStages{stages(a.jacobians[0]), none, none, none, stages(a.slopes[0]), &a.spare[1]}
	if len(state) > 1 {
		p.xy, p.yx, p.yy, p.dy, g.y = stages(a.jacobians[1]), stages(a.jacobians[2]), stages(a.jacobians[3]), stages(a.slopes[1]), state[1]
	}
	g5 := p.back(5, g.times(h*u[6][5]))
	g4 := p.back(4, g.times(h*u[6][4]).plus(h*u[5][4], g5))
	g3 := p.back(3, g.times(h*u[6][3]).plus(h*u[5][3], g5).plus(h*u[4][3], g4))
	g2 := p.back(2, g.times(h*u[6][2]).plus(h*u[5][2], g5).plus(h*u[4][2], g4).plus(h*u[3][2], g3))
	g1 := p.back(1, g5.times(h*u[5][1]).plus(h*u[4][1], g4).plus(h*u[3][1], g3).plus(h*u[2][1], g2))
	later := g.times(h*u[6][0]).plus(h*u[5][0], g5).plus(h*u[4][0], g4)
	g0 := p.back(0, later.plus(h*u[3][0], g3).plus(h*u[2][0], g2).plus(h*u[1][0], g1))
	g = g.plus(1, g5).plus(1, g4).plus(1, g3).plus(1, g2).plus(1, g1).plus(1, g0)
	state[len(state)-1] = g.y // which a lone state overwrites
	state[0] = g.x
}
