package masked

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/network/train"
	"github.com/metappl/metappl/internal/running/engine"
)

const (
	tokenMaskRate               = 0.15
	firstMaskRate, lastMaskRate = 0.15, 0.5
	// otherRate is how often a symbol reads as <other>, which readies the network
	// for procedures that it has not met.
	otherRate = 0.03
	// A program is run this many times, and the first run also gives an example
	// for the token head.
	runsPerProgram = 4
)

// Objective is the paper's equation 2, to be minimised: the token head's cross
// entropy over Alpha, plus minus the log probability of the masked values.
type Objective struct {
	Network *Network
	// Programs draws a bound program.
	Programs func(*rand.Rand) (*ir.Graph, error)
	Steps    int
	// Alpha is +Inf to leave the token head out.
	Alpha float64
	// Posteriors is the share of examples that mask just the program's latents.
	// The others mask at random.
	Posteriors float64

	ctx      context.Context
	examples [][]example // for each shard
}

// Loss returns the function that package train calls for so many shards.
func (o Objective) Loss(ctx context.Context, shards int) func(*train.Shard) (float64, error) {
	o.ctx, o.examples = ctx, make([][]example, shards)
	return o.loss
}

// maskRate is the schedule for masking values.
func maskRate(step, steps int) float64 {
	return firstMaskRate + (lastMaskRate-firstMaskRate)*float64(step)/float64(max(steps-1, 1))
}

// example is an execution with some values masked, and their coordinates.
type example struct {
	query
	truth []float64
	// finished is set after its last pass.
	finished bool
}

func (o *Objective) loss(s *train.Shard) (sum float64, err error) {
	if o.examples[s.Index] == nil {
		o.examples[s.Index] = make([]example, s.To-s.From)
	}
	active, err := o.draw(o.examples[s.Index], maskRate(s.Step, o.Steps), s.Rand)
	for first := true; len(active) > 0 && err == nil; first, err = false, cmp.Or(err, o.ctx.Err()) {
		batch := make([]*sequence, len(active))
		for k, e := range active {
			batch[k] = e.encode()
			for i := range batch[k].symbols {
				if s.Rand.Float64() < otherRate {
					batch[k].symbols[i] = otherSymbol
				}
			}
		}
		for from := 0; from < len(batch) && err == nil; {
			to := from + partLength(batch[from:])
			var loss float64
			loss, err = o.learn(s, active[from:to], batch[from:to], first && !math.IsInf(o.Alpha, 1))
			sum, from = sum+loss, to
		}
		active = slices.DeleteFunc(active, func(e *example) bool { return e.finished })
	}
	return sum, err
}

// partTokens is about the most tokens whose activations stay in cache from the forward pass to the backward one.
const partTokens = 256

// partLength returns how many sequences go through the network together. The runs of a program are not parted.
func partLength(batch []*sequence) int {
	tokens := 0
	for k, s := range batch {
		tokens += len(s.symbols)
		if tokens >= partTokens && (k+1)%runsPerProgram == 0 {
			return k + 1
		}
	}
	return len(batch)
}

// learn takes some examples through one pass, and adds its gradient to the tape's.
func (o *Objective) learn(s *train.Shard, examples []*example, batch []*sequence, withTokens bool) (sum float64, _ error) {
	t, l := s.Tape, o.Network.last
	all, rows, symbols := batch, []int(nil), []int(nil)
	if withTokens {
		all, rows, symbols = withMaskedTokens(batch, s.Rand)
	}
	vectors, _ := l.read(t, all, rows)
	tokens := t.Rows(vectors, blankCount(batch), blankCount(batch)+len(rows))
	sum = t.AddLoss(t.CrossEntropy(l.tokenHead.Apply(t, tokens), symbols), runsPerProgram/o.Alpha)
	head := l.unmask(t, vectors, batch)[0]
	if t.Err() != nil {
		return 0, t.Err()
	}
	out, grad := t.Data(head), t.Grad(head)
	for k, e := range examples {
		if err := o.ctx.Err(); err != nil {
			return 0, err
		}
		size := len(batch[k].blanks) * outputs
		a := newAnswer(batch[k].blanks, out[:size])
		// Every pass learns, and the last one's loss is reported.
		loss := a.fit(grad[:size], e.truth, o.farthest())
		e.finished = e.pass+1 == e.passes
		if e.finished {
			sum += loss
		} else {
			e.reframe(a)
		}
		out, grad = out[size:], grad[size:]
	}
	return sum, t.Accumulate()
}

// draw fills in the examples. A run that is invalid has weight zero, so another
// takes its place.
func (o *Objective) draw(examples []example, rate float64, r *rand.Rand) (drawn []*example, err error) {
	var t *text
	for failures := 0; len(drawn) < len(examples) && o.ctx.Err() == nil; {
		if len(drawn)%runsPerProgram == 0 || failures > 0 {
			if t, err = o.nextProgram(len(examples)*len(o.examples), r); err != nil {
				return nil, err
			}
		}
		e := &examples[len(drawn)]
		e.reset(t)
		e.noFrames = o.Network.shape.NoFrames
		err := e.draw(r.Float64() < o.Posteriors, rate, r)
		if err == nil {
			drawn, failures = append(drawn, e), 0
			continue
		}
		failures++
		if failures == maxFailures {
			return nil, err
		}
	}
	return drawn, cmp.Or(o.ctx.Err(), o.afford(drawn))
}

// afford returns an ErrLimit unless every shard has room for the activations of such
// examples. Those of attention grow with the square of the tokens.
func (o *Objective) afford(examples []*example) error {
	shape, values, longest := o.Network.shape, 0, 0
	for _, e := range examples {
		n := len(e.tokens)
		values, longest = values+n*(15*shape.Width+shape.Heads*n), max(longest, n)
	}
	if limit.Memory(values, shape.Layers*len(o.examples), 0) != nil {
		return fault.Errorf(fault.ErrLimit,
			"a batch of programs of up to %d tokens needs too much memory: lower Batch", longest)
	}
	return nil
}

func (o *Objective) nextProgram(batch int, r *rand.Rand) (*text, error) {
	g, err := o.Programs(r)
	if err != nil {
		return nil, err
	}
	if n := g.Find(func(n *ir.Node) bool { return n.Op == ir.Factor || n.Scores() && !n.Family.Proper() }); n != nil {
		return nil, n.Pos.Errorf(fault.ErrModel,
			"%s cannot be simulated, so a masked network cannot be trained on this program", n.Describe(0))
	}
	l, err := newListing(g)
	if err != nil {
		return nil, err
	}
	if len(l.entries) == 0 {
		return nil, fault.Errorf(fault.ErrModel, "the program has no random variable to learn about")
	}
	// An example keeps about 45 numbers for each command.
	if limit.Memory(45*len(l.flat.Nodes), batch, 0) != nil {
		return nil, fault.Errorf(fault.ErrLimit,
			"%d executions of a program that unrolls to %d commands need too much memory: lower Batch",
			batch, len(l.flat.Nodes))
	}
	return l.tokenise(r)
}

// draw executes the program, and masks its latents or values at random.
func (e *example) draw(latents bool, rate float64, r *rand.Rand) error {
	if err := e.execute(r); err != nil {
		return err
	}
	if !latents || len(e.latents) == 0 {
		e.maskAtRandom(rate, r)
	}
	e.truth = e.truth[:0]
	for i, tok := range e.tokens {
		n := e.node(i)
		if n == nil || !e.masked[tok.id] || n.Family.Discrete() && classes(n) == 0 {
			continue
		}
		u := e.values[tok.id]
		if !n.Family.Discrete() {
			u = engine.BijectionOf(n.Dist(e.values)).Unconstrain(u)
		}
		e.truth = append(e.truth, u)
		if !finite(u) {
			return n.Pos.Errorf(fault.ErrModel, "%s is drawn at the very end of its support", n.Describe(0))
		}
	}
	// Stopping after a random pass gives more executions for the same work.
	e.findFrames()
	e.passes = 1 + r.IntN(e.passes)
	return nil
}

// farthest returns the miss, in sds, beyond which an example counts no more. In frames
// such a miss is a freak. Without them it is an example that is not yet learned.
func (o *Objective) farthest() float64 {
	if o.Network.shape.NoFrames {
		return math.Inf(1)
	}
	return 4
}

// fit returns minus the log probability of the true coordinates u, and adds a
// direction of descent to grad.
//
// That is the gradient with changes that keep a few examples from drowning the
// rest. Each is scaled by its expected size, which does not depend on u and so
// does not move the optimum. And an example that is missed by far more than its
// spread counts as if it were missed by farthest.
func (a *answer) fit(grad []float32, u []float64, farthest float64) float64 {
	n := len(u)
	noise, force := make([]float64, n), make([]float64, n)
	loss := -a.logProb(u, noise)
	a.score(force, noise)
	bound := float64(n) + farthest*farthest
	excess := floats.Dot(noise, noise) / bound
	if !finite(excess) {
		return 0
	}
	if excess > 1 {
		loss -= bound / 2 * (excess - 1 - math.Log(excess))
		floats.Scale(1/excess, force)
	}
	weight := 1 / math.Sqrt(float64(n))
	for i, b := range a.blanks {
		if b.logits != nil {
			a.backwardClass(grad, i, int(u[i]), 4*weight)
			continue
		}
		stretch := 1 + floats.Dot(b.steps[:], b.steps[:])
		a.backwardMean(grad, i, weight*force[i]*min(1, a.unit[i]/b.scale/math.Sqrt(stretch)*2))
	}
	a.backward(grad, u, noise, force, 1, weight)
	return loss
}

// maxFailures is how many simulations in a row may fail before the program is
// taken to be at fault.
const maxFailures = 100
