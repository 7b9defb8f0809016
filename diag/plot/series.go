package plot

import (
	"fmt"
	"maps"
	"slices"

	"github.com/pkg/errors"
	"gonum.org/v1/plot"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/sampler"
)

// chart is a panel of lines that sizes its axes to them.
type chart struct {
	*plot.Plot
	x, y extent
}

func (c *chart) cover(points []point) {
	for _, at := range points {
		if finite(at.x) && finite(at.y) {
			c.x.cover(at.x)
			c.y.cover(at.y)
		}
	}
}

func (c *chart) add(l line) line {
	c.cover(l.points)
	l.points = thin(l.points)
	c.Add(l)
	return l
}

func (c *chart) scatter(d dots) dots {
	c.cover(d.points)
	c.Add(d)
	return d
}

type scaler func(axis *plot.Axis, lo, hi float64) error

func (c *chart) finish(x, y scaler) (*plot.Plot, error) {
	if !c.y.set {
		return nil, errors.New("there is no finite value to draw")
	}
	if err := x(&c.X, c.x.lo, c.x.hi); err != nil {
		return nil, err
	}
	return c.Plot, y(&c.Y, c.y.lo, c.y.hi)
}

// Traces draws each chain's path through each named variable, or the first twelve.
func Traces(draws *sampler.Draws, names ...string) (*Figure, error) {
	if draws == nil || draws.Chains() == 0 {
		return nil, errors.New("the draws are not Markov chains")
	}
	f, length := &Figure{width: 340, height: 150, columns: 2}, draws.Len()/draws.Chains()
	return f.addPanels(names, draws.Names(), func(name string) (*plot.Plot, error) {
		v, err := draws.Var(name)
		if err != nil {
			return nil, err
		}
		c, values := chart{Plot: newPanel(v.Label(), "", "")}, v.Values()
		for chain := range draws.Chains() {
			path := line{points: make([]point, length), style: stroke(colour(chain, 190), 0.55)}
			for i := range path.points {
				path.points[i] = point{float64(i), values[chain*length+i]}
			}
			c.add(path)
			if draws.Chains() <= len(palette) {
				f.explain(fmt.Sprint("chain ", chain+1), path)
			}
		}
		return c.finish(setRange, setRange)
	})
}

// Curve is one line of Loss.
type Curve struct {
	// Name labels the line in the legend.
	Name string
	// Steps holds the training step of each loss. If it is nil, they count from 1.
	Steps []int
	// Losses may have gaps, marked by NaN.
	Losses []float64
}

// Loss draws losses against training steps, on a logarithmic scale if they are
// positive and fall a long way.
func Loss(curves ...Curve) (*Figure, error) {
	f, c := &Figure{width: 440, height: 260, columns: 1}, chart{Plot: newPanel("", "step", "loss")}
	for k, curve := range curves {
		if curve.Steps != nil && len(curve.Steps) != len(curve.Losses) {
			return nil, errors.Errorf("curve %d has %d steps and %d losses", k, len(curve.Steps), len(curve.Losses))
		}
		path := line{points: make([]point, len(curve.Losses)), style: stroke(colour(k, 255), 1.2)}
		for i, loss := range curve.Losses {
			path.points[i] = point{float64(i + 1), loss}
			if curve.Steps != nil {
				path.points[i].x = float64(curve.Steps[i])
			}
		}
		f.explain(curve.Name, c.add(path))
	}
	return f.addPanels([]string{"the loss"}, nil, func(string) (*plot.Plot, error) { return c.finish(setRange, setScale) })
}

// Profiles draws each named profile's divergence and its interval, against effort
// and against time. A point whose divergence is infinite is left out, and the
// legend says so.
func Profiles(profiles map[string]diag.Profile) (*Figure, error) {
	f := &Figure{width: 320, height: 240, columns: 2}
	return f.addPanels([]string{"effort", "milliseconds a run"}, nil, func(against string) (*plot.Plot, error) {
		c := chart{Plot: newPanel("", against, "divergence (nats)")}
		c.y.cover(0)
		for k, name := range slices.Sorted(maps.Keys(profiles)) {
			path, label := line{style: stroke(colour(k, 255), 1.2), dotted: true}, name
			for _, at := range profiles[name] {
				x, d := float64(at.Effort), at.Divergence
				if against != "effort" {
					x = 1000 * at.Time.Seconds()
				}
				path.points = append(path.points, point{x, d.Estimate})
				if finite(d.Estimate) {
					c.add(line{points: []point{{x, d.Lo}, {x, d.Hi}}, style: stroke(colour(k, 255), 0.6)})
				} else {
					label = name + " (infinite points left out)"
				}
			}
			f.explain(label, c.add(path))
		}
		c.y.set = c.x.set
		return c.finish(setScale, setRange)
	})
}
