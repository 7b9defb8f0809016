package ode

import "math"

// tableau is a Runge-Kutta method with an embedded one of lower order. Its last stage is at the end of the step.
type tableau struct {
	// a has each stage's weights on the slopes of the earlier ones. An implicit stage has diagonal on its own.
	a        [][]float64
	diagonal float64
	c        []float64
	// b has the weights of the step, up to the last that is not 0, and miss those of its error.
	b, miss []float64
	// power is -1/2 over the power of the step's size to which the error is in proportion, with powerBits after the point.
	power int64
}

const powerBits = 24

// dormandPrince is of order 5: Dormand and Prince, "A family of embedded Runge-Kutta formulae".
var dormandPrince = tableau{
	a: [][]float64{
		{},
		{1. / 5},
		{3. / 40, 9. / 40},
		{44. / 45, -56. / 15, 32. / 9},
		{19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729},
		{9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656},
		{35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84},
	},
	c:     []float64{0, 1. / 5, 3. / 10, 4. / 5, 8. / 9, 1, 1},
	b:     []float64{35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84},
	miss:  []float64{71. / 57600, 0, -71. / 16695, 71. / 1920, -17253. / 339200, 22. / 525, -1. / 40},
	power: -(1 << powerBits) / (2 * 5),
}

// sdirk is L-stable, and of order 4: the SDIRK4 of Hairer and Wanner, "Solving Ordinary Differential Equations II".
var sdirk = tableau{
	a: [][]float64{
		{},
		{1. / 2},
		{17. / 50, -1. / 25},
		{371. / 1360, -137. / 2720, 15. / 544},
		{25. / 24, -49. / 48, 125. / 16, -85. / 12},
	},
	diagonal: 1. / 4,
	c:        []float64{1. / 4, 3. / 4, 11. / 20, 1. / 2, 1},
	b:        []float64{25. / 24, -49. / 48, 125. / 16, -85. / 12, 1. / 4},
	miss:     []float64{-3. / 16, -27. / 32, 25. / 32, 0, 1. / 4},
	power:    -(1 << powerBits) / (2 * 4),
}

const (
	// The next step aims at this share of the size that would just be accepted.
	safety = 0.88
	// A step is within these multiples of the one before.
	leastGrowth, mostGrowth = 0.1, 5
	// mostRejections in a row shrink a step by up to 1e-40, which only a slope that is not finite needs.
	mostRejections = 40
)

// growth returns the next step over the last, given the mean square of its errors over their tolerances.
// The bits of a float are its logarithm to within 6%, which is near enough, and a power would cost a third of a step.
func (m *tableau) growth(squares float64) float64 {
	const bitsOfOne = 1023 << 52
	logarithm := int64(math.Float64bits(squares)<<1>>1) - bitsOfOne
	return safety * math.Float64frombits(uint64(bitsOfOne+logarithm>>powerBits*m.power))
}

// clock chooses the steps of one solution.
type clock struct {
	times []float64 // those that are not yet reached
	now   float64
	// step is the one being tried, and wish the size that its error allows.
	step, wish float64
	// left is the number of steps that may still be tried. It is negative once the solver has failed.
	left, rejections int
	// paced is set for the explicit method. It has tried so many steps since the time since, and
	// the window of steps before those gained progress.
	paced           bool
	tried           int
	since, progress float64
}

func (s *system) newClock(list int, start float64) clock {
	c := clock{times: s.Times[list], now: start, wish: math.Inf(1), left: s.Problem.Steps + len(s.Times[list])}
	c.paced, c.since = !s.Stiff, start
	if len(c.times) > 0 && !(start <= c.times[0] && start > math.Inf(-1)) {
		c.left = -1
	}
	return c
}

func (c *clock) running() bool { return len(c.times) > 0 && c.left >= 0 }

// due reports whether the state is that of the next output, and if so goes on to the one after.
func (c *clock) due() bool {
	if !c.running() || c.times[0] > c.now {
		return false
	}
	c.times = c.times[1:]
	return true
}

// plan divides the way to the next output evenly. The steps then stay the same under a small change
// of the parameters, and the gradient is exactly that of the computed solution.
func (c *clock) plan() {
	const firstSteps = 4 // a start from which rejections soon find the scale
	room := c.times[0] - c.now
	if c.wish == math.Inf(1) {
		c.wish = room / firstSteps
	}
	c.step = room
	switch {
	case room <= c.wish:
	case room <= 2*c.wish:
		c.step = room / 2
	default:
		c.step = room / math.Ceil(room/c.wish)
	}
}

// window is the steps between looks at the pace. A sharp turn of a solution takes a fraction of it.
const window = 256

// hopeless ends a window, and reports whether the solver has settled to a pace at which it is far from
// finishing within its limit, as it does where the equations are stiff.
func (c *clock) hopeless() bool {
	const recovering, far = 1.5, 4 // steps that grow are recovering
	before := c.progress
	c.tried, c.since, c.progress = 0, c.now, c.now-c.since
	needed := window * (c.times[len(c.times)-1] - c.now) / max(c.progress, before)
	return c.progress < recovering*before && needed > far*float64(c.left)
}

// judge takes the error of the step and the growth that it allows, and reports whether it is accepted.
func (c *clock) judge(squares, growth float64) (accepted bool) {
	c.left, c.tried = c.left-1, c.tried+1
	accepted = squares <= 1
	wish := c.step * growth
	if accepted {
		if !(growth < mostGrowth) { // a step that an output cut short says nothing against a longer one
			wish = max(c.step*mostGrowth, c.wish)
		}
		end := c.now + c.step
		if c.step == c.times[0]-c.now {
			end = c.times[0]
		}
		c.now, c.rejections = end, 0
	} else {
		if !(growth > leastGrowth) {
			wish = c.step * leastGrowth
		}
		c.rejections++
	}
	c.wish = wish
	if c.rejections > mostRejections || c.now+wish == c.now && c.now < c.times[0] || c.tried >= window && c.paced && c.hopeless() {
		c.left = -1
	}
	return accepted
}
