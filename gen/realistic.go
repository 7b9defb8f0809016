package gen

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/method/simplify"
	"github.com/metappl/metappl/ppl"
)

// Realistic is the class of random programs like those of applied work, with simulated data of 6 to 400 rows. Each
// joins a predictor (lines, curves, differential equations, groups, lags) to a likelihood (real, positive, counted,
// censored, ordered or mixed), in units that span ten orders of magnitude. Their posteriors have skew, ridges,
// funnels and several modes, and at most 20 latents once exact simplification has done its work.
//
// As in practice, the priors are proper but often far wider than the values that made the data. So the data are
// not a draw from the program's own prior.
func Realistic() Class {
	return ClassFunc(func(r *rand.Rand) (*ppl.Program, error) {
		const mostAttempts = 100 // a few have too many latents, or data that overflow or never vary
		var err error
		for range mostAttempts {
			var p *ppl.Program
			p, err = newStudy(r).program()
			if err == nil {
				return p, nil
			}
		}
		return nil, err
	})
}

// study writes two texts side by side: the model, and the process that makes its data, in which the parameters
// are constants and the observations are drawn.
type study struct {
	r              *rand.Rand
	model, process strings.Builder
	data           ppl.Data
	// declared lists the keys of data in order.
	declared []string
	rows     int
	// vagueness is the usual ratio of a prior's width to the size of its parameter.
	vagueness float64
	// names counts those made so far.
	names int
}

func newStudy(r *rand.Rand) *study {
	s := &study{r: r, data: ppl.Data{}}
	s.rows = int(s.logUniform(6, 401))
	s.vagueness = s.logUniform(0.4, 3)
	if s.chance(0.25) {
		s.vagueness = s.logUniform(3, 100)
	}
	likelihoods[r.IntN(len(likelihoods))](s)
	return s
}

// program runs the process, and binds the model to what it drew.
func (s *study) program() (*ppl.Program, error) {
	header := "data " + strings.Join(append([]string{"n"}, s.declared...), ", ")
	s.data["n"] = s.rows
	process, err := s.bind(header + "\n" + s.process.String())
	if err != nil {
		return nil, err
	}
	_, values, err := process.Simulate(s.r)
	if err != nil {
		return nil, err
	}
	y, varies := make([]float64, s.rows), false
	for i := range y {
		y[i] = values[fmt.Sprintf("y[%d]", i)]
		varies = varies || y[i] != y[0]
	}
	if !varies {
		return nil, errors.New("the observations are all the same")
	}
	s.data["y"] = y
	model, err := s.bind(header + ", y\n" + s.model.String())
	if err != nil {
		return nil, err
	}
	return model, requireFewLatents(model)
}

func requireFewLatents(p *ppl.Program) error {
	const mostLatents = 20
	g, err := (*program.Program)(p).Graph()
	if err != nil || g.Latents <= mostLatents {
		return err
	}
	form, err := simplify.Of(context.Background(), g)
	if err == nil && form.Left().Latents > mostLatents {
		err = errors.Errorf("simplification leaves %d latents", form.Left().Latents)
	}
	return err
}

func (s *study) bind(text string) (*ppl.Program, error) {
	p, err := ppl.Parse(text)
	if err != nil {
		return nil, err
	}
	return p.Bind(s.data)
}

func (s *study) chance(p float64) bool { return s.r.Float64() < p }

func (s *study) between(lo, hi float64) float64 { return lo + (hi-lo)*s.r.Float64() }

func (s *study) logUniform(lo, hi float64) float64 {
	return math.Exp(s.between(math.Log(lo), math.Log(hi)))
}

// unit returns the size of a quantity in the units that it happens to be measured in.
func (s *study) unit() float64 {
	if s.chance(0.5) {
		return 1
	}
	return s.logUniform(1e-4, 1e6)
}

func (s *study) name(prefix string) string {
	s.names++
	return fmt.Sprint(prefix, s.names)
}

// both adds a line to the model and to the process.
func (s *study) both(format string, args ...any) {
	fmt.Fprintf(&s.model, format+"\n", args...)
	fmt.Fprintf(&s.process, format+"\n", args...)
}

// observe adds the loop over the rows, in which y[i] has a distribution after some statements.
func (s *study) observe(distribution string, statements ...string) {
	s.both("for i in range(n) {")
	for _, statement := range statements {
		s.both("  %s", statement)
	}
	fmt.Fprintf(&s.model, "  obs(%s, y[i])\n}\n", distribution)
	fmt.Fprintf(&s.process, "  y[i] ~ %s\n}\n", distribution)
}

// column adds data with a value for each row, and returns its name.
func (s *study) column(prefix string, value func(row int) float64) string {
	name, values := s.name(prefix), make([]float64, s.rows)
	for i := range values {
		values[i] = value(i)
	}
	s.data[name], s.declared = values, append(s.declared, name)
	return name
}

// parameter adds a latent with a prior and a true value, and returns its name.
func (s *study) parameter(prefix string, truth float64, prior string, args ...any) string {
	name := s.name(prefix)
	fmt.Fprintf(&s.model, "%s ~ %s\n", name, fmt.Sprintf(prior, args...))
	fmt.Fprintf(&s.process, "%s := %g\n", name, truth)
	return name
}

// width returns the ratio of one prior's width to its parameter's size.
func (s *study) width() float64 { return s.vagueness * s.logUniform(0.6, 1.7) }

// signed adds a parameter that is within about size of centre.
func (s *study) signed(prefix string, centre, size float64) string {
	truth, width := centre+size*s.r.NormFloat64(), size*max(2*s.width(), 1)
	switch s.r.IntN(10) {
	case 0:
		return s.parameter(prefix, truth, "studentt(3, %.4g, %.3g)", centre, width)
	case 1:
		return s.parameter(prefix, truth, "cauchy(%.4g, %.3g)", centre, width)
	case 2:
		return s.parameter(prefix, truth, "uniform(%.4g, %.4g)", min(centre-3*width, truth-size), max(centre+3*width, truth+size))
	}
	return s.parameter(prefix, truth, "normal(%.4g, %.3g)", centre, width)
}

// positive adds a parameter that is within a factor of about two of size.
func (s *study) positive(prefix string, size float64) string {
	truth, width := size*math.Exp(0.4*s.r.NormFloat64()), s.width()
	scale := size * max(1.5*width, 1)
	switch s.r.IntN(9) {
	case 0, 1:
		return s.parameter(prefix, truth, "halfnormal(%.3g)", scale)
	case 2:
		return s.parameter(prefix, truth, "halfcauchy(%.3g)", scale)
	case 3:
		return s.parameter(prefix, truth, "exponential(%.3g)", 1/scale)
	case 4:
		shape := 1 + 2/width
		return s.parameter(prefix, truth, "gamma(%.3g, %.3g)", shape, shape/scale)
	case 5:
		return s.parameter(prefix, truth, "uniform(0, %.3g)", max(4*scale, 1.5*truth))
	}
	return s.parameter(prefix, truth, "lognormal(%.3g, %.3g)", math.Log(size), 0.2+0.7*math.Log1p(width))
}

// share adds a parameter that is from lo to hi, and has a prior from 0 to 1.
func (s *study) share(prefix string, lo, hi float64) string {
	shape := 1 + s.r.IntN(3)
	return s.parameter(prefix, s.between(lo, hi), "beta(%d, %d)", shape, shape)
}
