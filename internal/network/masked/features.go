package masked

import (
	"math"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
)

// A token's numbers are not spelt out in digits. They are these groups of
// features, most of which do not change with the units of the program.
const (
	placeFeatures    = 8
	lineFeatures     = 12
	argumentFeatures = 3 * 3
	valueFeatures    = 22
	features         = placeFeatures + lineFeatures + argumentFeatures + valueFeatures
)

// sequence is an annotated program, ready for the network.
type sequence struct {
	symbols   []int
	relations []relation
	features  []float32
	blanks    []blank
}

// blank is a masked value that the inference head has a distribution for.
type blank struct {
	token int
	id    ir.ID
	frame
	// steps are moves from the centre, in units of the frame, that the head can
	// scale: to the best value given the rest, without and with an intercept, and
	// the move of the pass before.
	steps [3]float64
	// spreads are the logarithms of the sds that go with the first two steps.
	spreads [2]float64
	// logits has an element for each class, and is nil for a continuous value.
	logits []float64
}

var positions = func() (table [maxTokens][placeFeatures - 2]float32) {
	for i := range table {
		for k, frequency := range []float64{2.1, 0.77, 0.19} {
			sin, cos := math.Sincos(frequency * float64(i))
			table[i][2*k], table[i][2*k+1] = float32(sin/2), float32(cos/2)
		}
	}
	return table
}()

// outline returns the sequence with only its symbols and their places.
func (q *query) outline() *sequence {
	s := &sequence{
		symbols: make([]int, len(q.tokens)), relations: q.relations, features: make([]float32, len(q.tokens)*features),
	}
	for i, tok := range q.tokens {
		s.symbols[i] = tok.symbol
		row := s.features[i*features:][:features]
		copy(row[2:], positions[i][:])
		if tok.plate >= 0 {
			put(row, 1, math.Log(float64(q.tokens[tok.plate].rows))/4)
		}
	}
	return s
}

// encode returns the sequence for q's current annotation and frames.
func (q *query) encode() *sequence {
	if q.noFrames {
		return q.encodeLiteral()
	}
	s := q.outline()
	for i, tok := range q.tokens {
		row := s.features[i*features:][:features]
		n := q.node(i)
		if n == nil {
			continue
		}
		q.describeLine(row[placeFeatures:], tok.id)
		q.describeArguments(row[placeFeatures+lineFeatures:], tok)
		b := blank{token: i, id: tok.id, frame: q.frames[tok.id]}
		row = row[features-valueFeatures:]
		switch {
		case random(n) && !q.masked[tok.id]:
		case random(n) && !n.Family.Discrete():
			b.steps, b.spreads = q.describeValue(row, tok.id, b.frame)
			s.blanks = append(s.blanks, b)
		case q.open.variance[tok.id] > 0:
			mean, sd := q.open.mean[tok.id], math.Sqrt(q.open.variance[tok.id])
			q.describeValue(row, tok.id, frame{centre: q.pinned.mean[tok.id], scale: sd, prior: mean, width: sd})
			fallthrough
		default:
			b.logits = q.logits(tok.id)
			if b.logits != nil {
				s.blanks = append(s.blanks, b)
			}
		}
	}
	return s
}

// classes returns how many values a line can have if the head gives each a
// probability, and otherwise 0.
func classes(n *ir.Node) int {
	switch {
	case !random(n):
	case n.Family == dist.Bernoulli || n.Family == dist.BernoulliLogit:
		return 2
	case n.Family == dist.Categorical && len(n.Params()) <= maxClasses:
		return len(n.Params())
	}
	return 0
}

// logits returns a rough log probability of each class: a discrete value's frame.
func (q *query) logits(id ir.ID) (logs []float64) {
	n := &q.flat.Nodes[id]
	distance, precision := q.open.evidence[id].estimate()
	target := q.open.mean[id] + distance
	for k := range classes(n) {
		p := q.open.mean[id]
		if n.Family == dist.Categorical {
			p = math.Exp(n.Dist(q.open.mean).LogProb(float64(k)))
		} else if k == 0 {
			p = 1 - p
		}
		if !(p > 1e-4 && p <= 1) {
			p = 1e-4
		}
		best := min(max(math.Round(target), 0), float64(classes(n)-1))
		logs = append(logs, math.Log(p)+bounded(precision*(square(target-best)-square(target-float64(k)))/2, 4))
	}
	return logs
}

func (q *query) describeLine(row []float32, id ir.ID) {
	n, open, pinned := &q.flat.Nodes[id], &q.open.lines[id], &q.pinned.lines[id]
	variance := open.inherited + open.noise
	put(row, flag(q.masked[id]), flag(variance == 0), squash(open.expected)/2, logarithm(variance)/2,
		squash(q.pinned.mean[id])/2, open.noise/variance, logarithm(open.noise/variance)/2)
	if random(n) && !q.masked[id] {
		z := q.residual(&q.open, id) / math.Sqrt(variance)
		residual := q.residual(&q.pinned, id) / math.Sqrt(pinned.noise+pinned.inherited)
		put(row[7:], 1, squash(z), squash(z*z), squash(residual), squash(residual*residual))
	}
}

func (q *query) describeArguments(row []float32, tok token) {
	line := &q.open.lines[tok.id]
	args := inputs(&q.flat.Nodes[tok.id])
	for k, arg := range args[:min(len(args), 3)] {
		share := line.slopes[k] * math.Sqrt(q.open.variance[arg]/(line.inherited+line.noise))
		put(row[3*k:], flag(q.open.variance[arg] > 0), squash(q.open.mean[arg])/2, share)
	}
}

// describeValue sets the features of an unknown value, and returns its steps and spreads.
func (q *query) describeValue(row []float32, id ir.ID, f frame) (steps [3]float64, spreads [2]float64) {
	unit := f.scale * f.slope(f.centre) // of the frame, on the value's own scale
	line, e, open := &q.pinned.lines[id], &q.pinned.evidence[id], &q.open.evidence[id]
	pull, stiffness := (line.expected-q.pinned.mean[id])/unit, unit*unit/line.noise
	if f.bijection != (engine.Bijection{}) {
		pull, stiffness = (f.prior-f.centre)/f.scale, square(f.scale/f.width)
	}
	if !finite(pull * stiffness) {
		pull, stiffness = 0, 1
	}
	var shrinkage [2]float64
	for k, estimate := range []func() (float64, float64){e.estimate, e.centred} {
		distance, precision := estimate()
		move := (f.bijection.Unconstrain(q.pinned.mean[id]+distance) - f.centre) / f.scale
		precision *= unit * unit
		if !finite(move) {
			move = distance / unit
		}
		shrinkage[k] = precision + stiffness
		steps[k] = bounded((pull*stiffness+precision*move)/shrinkage[k], 10)
		spreads[k] = bounded(-logarithm(shrinkage[k]), 5)
	}
	distance, precision := open.estimate()
	weight := precision * unit * unit / (1 + precision*unit*unit)
	alignment := e.s / math.Sqrt(e.n*e.ss)
	put(row, squash((f.centre-f.prior)/f.width), logarithm(f.scale/f.width), f.scale/f.width,
		weight, weight*squash((q.open.mean[id]+distance-q.pinned.mean[id])/unit), logarithm(precision/open.ss)/2,
		squash(pull), logarithm(stiffness)/2, squash(steps[0]), squash(steps[1]),
		logarithm(shrinkage[0])/2, logarithm(shrinkage[1])/2, squash(steps[0]*math.Sqrt(shrinkage[0])),
		squash(steps[1]*math.Sqrt(shrinkage[1])),
		logarithm(1+e.n), alignment, logarithm(1.0001-alignment*alignment)/2,
		logarithm((e.rr+1)/(e.n+1)), squash(e.r/math.Sqrt(e.n)),
		flag(q.pass > 0), squash(f.moved), f.shrunk)
	steps[2] = bounded(f.moved, 10)
	return steps, spreads
}

func put(row []float32, values ...float64) {
	for k, x := range values {
		row[k] = float32(bounded(x, 6))
	}
}

// bounded clamps x to ±limit, and turns NaN, which marks a feature that does
// not apply, into 0.
func bounded(x, limit float64) float64 {
	switch {
	case x > limit:
		return limit
	case x < -limit:
		return -limit
	case x != x:
		return 0
	}
	return x
}

// squash is close to x near 0, and grows as its logarithm.
func squash(x float64) float64 { return math.Copysign(math.Log(math.Abs(x)+math.Sqrt(x*x+1)), x) }

func logarithm(x float64) float64 {
	if x == 0 {
		return 0
	}
	return math.Log(x) / 2
}

func flag(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
