package amortise

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/method/simulate"
	"github.com/metappl/metappl/internal/network/layers"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/nn"
)

// Class draws bound programs.
type Class func(*rand.Rand) (*program.Program, error)

// Course is what a network is trained on: some programs of a class, from which every step
// simulates fresh data sets.
type Course struct {
	// Architecture suits the class. Its Hidden may be changed.
	Architecture Architecture
	// Work estimates the cost of simulating one example, in vector elements.
	Work int
	// Identity tells this course from others, on any processor.
	Identity string

	members []member
	prior   *prior // of the first member
	rows    int    // of all the members
	// stored holds each member's examples, if they are simplified one by one.
	oneByOne bool
	stored   [][]example
}

const (
	// The programs of a course hold about courseCommands commands in all, within these
	// bounds on their number.
	courseCommands            = 1 << 20
	leastMembers, mostMembers = 256, 4096
	mostSimplifiedMembers     = 512
	// One in heldOutMembers serves only for validation.
	heldOutMembers = 16
	// surveyed is the number of simulations from which the scaling is fitted.
	surveyed = 4096
	// perMember is the number of a step's examples that share a program.
	perMember = 16
	// mostDropped is the share of the simulations that may be lost.
	mostDropped = 0.5
)

// The random streams of a course.
const programStream, probeStream, surveyStream, heldOutStream, storeStream = 1, 2, 3, 4, 5

// model returns the numbered program of a stream.
func (class Class) model(ctx context.Context, seed uint64, stream, i int) (*simulate.Model, error) {
	p, err := class(par.Rand(par.Split(seed, stream), i))
	if err != nil {
		return nil, errors.WithMessage(err, "sampling a program")
	}
	return simulate.New(ctx, p)
}

// NewCourse samples programs from a class, and chooses an architecture for it. progress may be nil.
func NewCourse(ctx context.Context, class Class, seed uint64, workers int, progress func(done, total int)) (*Course, error) {
	c := new(Course)
	commands, err := c.findLatents(ctx, class, seed)
	if err != nil {
		return nil, err
	}
	c.members = make([]member, min(max(courseCommands/commands, leastMembers), mostMembers))
	if c.Architecture.Simplified {
		c.members = c.members[:min(len(c.members), mostSimplifiedMembers)]
	}
	var turn sync.Mutex
	families, meter := map[string]bool{}, par.NewMeter(len(c.members), progress)
	if _, err := par.Do(ctx, workers, len(c.members), func(_, i int) error {
		model, err := class.model(ctx, seed, programStream, i)
		if err != nil {
			return err
		}
		read, err := c.admit(ctx, model, i)
		if err != nil {
			return errors.WithMessage(err, "the programs of a class must share their latents")
		}
		meter.Add(1)
		turn.Lock()
		defer turn.Unlock()
		for k := range read.Nodes {
			if n := &read.Nodes[k]; isRow(n) {
				families[familyOf(n)] = true
				c.rows++
			}
		}
		return nil
	}); err != nil {
		return nil, err
	}
	c.Architecture.Observations = slices.Sorted(maps.Keys(families))
	c.Architecture.size()
	if err := c.placeProbes(ctx, par.Rand(seed, probeStream), workers); err != nil {
		return nil, err
	}
	if err := c.survey(ctx, par.Split(seed, surveyStream), workers); err != nil {
		return nil, err
	}
	return c, nil
}

// findLatents looks at the first few programs to decide what the network proposes, and returns the
// mean number of their commands.
func (c *Course) findLatents(ctx context.Context, class Class, seed uint64) (commands int, err error) {
	const firstLook = 8
	a := &c.Architecture
	var model *simulate.Model
	for i := range firstLook {
		if model, err = class.model(ctx, seed, programStream, i); err != nil {
			return 0, err
		}
		latents, unfit := latentsOf(model.Graph)
		a.Nested = a.Nested || nests(ctx, model.Source())
		a.Simplified = a.Simplified || unfit != nil || i > 0 && len(latents) != len(a.Latents)
		a.Latents, commands = latents, commands+len(model.Graph.Nodes)
	}
	a.Simplified = a.Simplified || a.Nested
	if a.Simplified {
		g, err := a.proposedOf(ctx, model.Source())
		if err != nil {
			return 0, err
		}
		if a.Latents, err = latentsOf(g); err != nil {
			return 0, err
		}
	}
	return max(commands/firstLook, 1), nil
}

// proposedOf returns the flat graph whose latents a simplified or nested class proposes.
func (a *Architecture) proposedOf(ctx context.Context, p *program.Program) (*ir.Graph, error) {
	if a.Nested {
		return sharedOf(ctx, p)
	}
	return leftOf(ctx, p)
}

// admit makes a model the numbered member, and returns the flat graph that is read of it.
func (c *Course) admit(ctx context.Context, model *simulate.Model, i int) (read *ir.Graph, err error) {
	var own *prior
	if a := &c.Architecture; a.Simplified {
		if read, err = a.proposedOf(ctx, model.Source()); err != nil {
			return nil, err
		}
		own, err = newPrior(read, a.Latents)
		c.members[i] = &simplifiedMember{model: model, prior: own}
	} else {
		var m *columnMember
		m, err = newColumnMember(model, a.Latents)
		c.members[i], own, read = m, m.prior, model.Graph
	}
	if i == 0 {
		c.prior = own
	}
	return read, err
}

// size chooses the widths. A component has outputs for the square of the latents, so there are
// fewer where those are many.
func (a *Architecture) size() {
	dim := len(a.Latents)
	a.Probes, a.RowProbes = make([][]float64, min(max(8*dim, 64), 128)), min(max(dim-1, 3), 8)
	if a.Nested {
		a.Probes = a.Probes[:min(max(4*dim, nestedProbes), len(a.Probes))]
	}
	a.RowWidth, a.Hidden, a.Components = 32, []int{128, 128, 128}, min(max(640/layers.Outputs(dim), 2), 8)
}

// placeProbes takes the probes from the prior, and prepares the members.
func (c *Course) placeProbes(ctx context.Context, r *rand.Rand, workers int) error {
	const triesPerProbe = 20
	a := &c.Architecture
	for placed, tries := 0, 0; placed < len(a.Probes); tries++ {
		if tries > triesPerProbe*len(a.Probes) {
			return c.tooWide(1 - float64(placed)/float64(tries))
		}
		s, err := c.members[tries%len(c.members)].draw(ctx, a, 1, r)
		if err != nil {
			return err
		}
		placed += copy(a.Probes[placed:], s.points)
	}
	var work, alone atomic.Int64
	seed := r.Uint64()
	if _, err := par.Do(ctx, workers, len(c.members), func(_, i int) error {
		cost, shared := c.members[i].prepare(ctx, a, par.Rand(seed, i))
		work.Add(int64(cost))
		if !shared {
			alone.Add(1)
		}
		return nil
	}); err != nil {
		return err
	}
	// So few members that are read one by one cost no more than all the rest.
	const fewAlone = 50
	c.Work, c.oneByOne = int(work.Load())/len(c.members), int(alone.Load())*fewAlone > len(c.members)
	// Numbers are rounded, since processors differ in the last digits.
	c.Identity = fmt.Sprintf("%s %v %v %d %d %.3g %.3g", fileKind, a.Latents, a.Observations, len(c.members), c.rows, c.prior.centre, c.prior.scale)
	return nil
}

// survey fits the scaling, and counts the simulations that are lost.
func (c *Course) survey(ctx context.Context, seed uint64, workers int) error {
	a, each := &c.Architecture, (surveyed+len(c.members)-1)/len(c.members)
	if a.Nested {
		each = (each + 3) / 4
	}
	found, desks := make([][]reading, len(c.members)), make([]Desk, par.Workers(workers, len(c.members)))
	if _, err := par.Do(ctx, len(desks), len(c.members), func(worker, i int) error {
		return simulateFrom(ctx, c.members[i], a, each, par.Rand(seed, i), &desks[worker], func(r *reading) {
			found[i] = append(found[i], reading{slices.Clone(r.whole), slices.Clone(r.rows), r.latents})
		})
	}); err != nil {
		return err
	}
	readings := slices.Concat(found...)
	a.Record.DroppedShare = 1 - float64(len(readings))/float64(each*len(c.members))
	if a.Record.DroppedShare > mostDropped {
		return c.tooWide(a.Record.DroppedShare)
	}
	var err error
	a.Scaling, err = newScaling(readings, len(a.Probes), a.descriptionWidth())
	return err
}

// HeldOut returns the number of held-out data sets that the class can afford.
func (c *Course) HeldOut() int {
	const manyRows = 400
	if c.rows > manyRows*len(c.members) || c.Architecture.Nested {
		return 2 * TrustedHeldOut
	}
	return 4 * TrustedHeldOut
}

// tooWide returns the error for a class that loses that share of its simulations.
func (c *Course) tooWide(dropped float64) error {
	p := c.prior
	widest := p.node(slices.Index(p.scale, slices.Max(p.scale)))
	return widest.Pos.Errorf(fault.ErrModel, "%.0f%% of the simulations overflow or have an invalid parameter, so training is useless: "+
		"the prior is too wide. Narrow it to values that could occur, starting with %s", 100*dropped, widest.Describe(0))
}

// Desk is the working memory of one goroutine that trains.
type Desk struct {
	scratch
	reading  reading
	examples []example
	work     []float64
	head     *layers.Head
}

// Loss records about so many fresh examples on a tape, and returns the sum of minus their log
// densities, as if there were just so many. With heldOut set they are of programs that training
// does not see, and the tape may be a forward one.
func (c *Course) Loss(ctx context.Context, n *Network, t *nn.Tape, size int, heldOut bool, r *rand.Rand, d *Desk) (float64, error) {
	a, first, end := &n.Architecture, len(c.members)/heldOutMembers, len(c.members)
	if heldOut {
		first, end = 0, first
	}
	if len(d.examples) < size {
		d.examples, d.head = make([]example, size), a.newHead()
	}
	made := 0
	for asked := 0; asked < size && c.stored != nil; asked++ {
		if own := c.stored[first+r.IntN(end-first)]; own != nil {
			d.examples[made] = own[r.IntN(len(own))]
			made++
		}
	}
	for asked := 0; asked < size && c.stored == nil; asked += perMember {
		if err := simulateFrom(ctx, c.members[first+r.IntN(end-first)], a, min(perMember, size-asked), r, d, func(in *reading) {
			d.work = a.Scaling.apply(&d.examples[made], in, a.descriptionWidth(), d.work)
			made++
		}); err != nil {
			return 0, err
		}
	}
	if made == 0 {
		return 0, nil
	}
	return d.score(n, t, d.examples[:made], !heldOut) * float64(size) / float64(made), t.Err()
}

func (d *Desk) score(n *Network, t *nn.Tape, examples []example, differentiate bool) float64 {
	out := n.forward(t, examples)
	values, grad := t.Data(out), []float32(nil)
	if differentiate {
		grad = t.Grad(out)
	}
	if t.Err() != nil {
		return 0
	}
	d.work = append(d.work[:0], make([]float64, len(examples))...)
	for _, e := range examples {
		d.work = append(d.work, e.latents...)
	}
	losses, points := d.work[:len(examples)], d.work[len(examples):]
	d.head.Losses(losses, points, values, grad)
	return vec.Sum(losses)
}
