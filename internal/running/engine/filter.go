package engine

import (
	"context"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/vec"
)

// Filter runs a Plan on a population of particles, pausing before each Sample
// that follows a change of weight so that the caller can resample. Resampling
// moves only the values that are still live; histories are traced back once, at
// the end.
type Filter struct {
	// LogWeights is each particle's weight so far. It is never NaN or +Inf.
	LogWeights []float64
	// Invalid counts the particles that met an invalid parameter.
	Invalid int

	plan      *Plan
	job       Job
	registers [][]float64
	spare     []float64
	holder    []ir.ID // the node that each register last held
	machines  []*Machine
	next      int // the next of the plan's steps
	latents   [][]float64
	lineage   []generation
	tops      []float64 // the greatest log weight of each machine's block
}

// generation records a resampling, which took place before a step.
type generation struct {
	step      int
	ancestors []int32
}

// filterWidth is the number of particles that share a random stream.
const filterWidth = 1024

// NewFilter returns a Filter of job.Runs particles at the start of the program.
func (p *Plan) NewFilter(job Job) *Filter {
	columns := UnclearedColumns(p.registers+2, job.Runs)
	clear(columns[0])
	f := &Filter{
		plan: p, job: job, LogWeights: columns[0], spare: columns[1], registers: columns[2:],
		holder: make([]ir.ID, p.registers), latents: UnclearedColumns(p.graph.Latents, job.Runs),
	}
	for at := 0; at < job.Runs; at += filterWidth {
		m := p.newMachine().use(f.registers, Columns(sumColumns, min(filterWidth, job.Runs-at)))
		m.job, m.latents, m.at, m.n = &f.job, f.latents, at, cap(m.LogQ)
		m.Rand.Seed(par.Split(job.Seed, len(f.machines)))
		f.machines, f.tops = append(f.machines, m), append(f.tops, 0)
	}
	return f
}

// Registers returns how many columns a Filter needs besides the latents'.
func (p *Plan) Registers() int { return p.registers }

// Progress returns how many of the plan's steps have been run, and their total.
func (f *Filter) Progress() (done, total int) { return f.next, len(f.plan.steps) }

// Advance runs to the next pause, or to the end. It returns an ErrZeroWeight if
// no particle is left.
func (f *Filter) Advance(ctx context.Context) error {
	nodes, steps := f.plan.graph.Nodes, f.plan.steps[f.next:]
	weighed := false
	for k, id := range steps {
		op := nodes[id].Op
		if op == ir.Sample && weighed {
			steps = steps[:k]
			break
		}
		weighed = weighed || op == ir.Observe || op == ir.Factor
		if r := f.plan.register[id]; r >= 0 {
			f.holder[r] = id
		}
	}
	_, err := par.Do(ctx, workersFor(f.job.Workers, f.job.Runs*len(steps)), len(f.machines), func(_, block int) error {
		m, at := f.machines[block], f.machines[block].at
		m.begin(at, at, m.n)
		if err := m.runSteps(ctx, steps); err != nil {
			return err
		}
		weights, gain := f.LogWeights[at:at+m.n], m.LogLikelihood
		if m.drawer != nil {
			gain = f.spare[at : at+m.n]
			m.weigh(gain)
		}
		vec.Add(weights, weights, gain)
		f.tops[block] = vec.MaxOf(weights)
		return nil
	})
	if err != nil {
		return err
	}
	f.next += len(steps)
	top := vec.MaxOf(f.tops)
	invalid := 0
	if !(top < math.Inf(1)) {
		invalid, top = validTop(f.LogWeights)
		f.Invalid = min(f.Invalid+invalid, f.job.Runs)
	}
	if math.IsInf(top, -1) {
		return f.blame(steps, 2*invalid > f.job.Runs)
	}
	return nil
}

// blame names the command that left no particle: the one that rules out
// independent runs, if it is among the steps just run, or else their last.
func (f *Filter) blame(steps []ir.ID, invalid bool) error {
	scoring := slices.DeleteFunc(slices.Clone(steps), func(id ir.ID) bool { return !f.plan.graph.Nodes[id].Scores() })
	if culprit, invalid := f.plan.culprit(f.job); slices.Contains(scoring, culprit) {
		return zeroWeight(&f.plan.graph.Nodes[culprit], 0, invalid)
	}
	return zeroWeight(&f.plan.graph.Nodes[scoring[len(scoring)-1]], 0, invalid)
}

// LookAhead sets dst to the guide's forecast for each particle at a pause, and
// reports whether the guide makes one.
func (f *Filter) LookAhead(dst []float64) bool {
	for _, m := range f.machines {
		twister, ok := m.drawer.(Twister)
		if !ok {
			return false
		}
		twister.LookAhead(m, f.plan.steps[f.next], dst[m.at:][:m.n])
	}
	return true
}

// Resample replaces particle i by particle ancestors[i] at a pause, and keeps
// ancestors. The caller sets the weights.
func (f *Filter) Resample(ctx context.Context, ancestors []int32) error {
	for r, id := range f.holder {
		if err := ctx.Err(); err != nil {
			return err
		}
		if f.plan.lastUse[id] >= f.plan.steps[f.next] && f.plan.register[id] == int32(r) {
			source := f.machines[0].home(id)
			if source == nil {
				source = f.registers[r]
			}
			vec.Gather(f.spare, source, ancestors)
			f.registers[r], f.spare = f.spare, f.registers[r]
		}
	}
	for _, m := range f.machines {
		m.moved = f.plan.steps[f.next]
	}
	f.lineage = append(f.lineage, generation{f.next, ancestors})
	return nil
}

// Latents traces each particle's history and returns it, a column per slot. A
// slot that has not been reached is nil. The Filter cannot be used afterwards.
func (f *Filter) Latents(ctx context.Context) ([][]float64, error) {
	var origin, spare []int32
	traced := make([][]float64, len(f.latents))
	for step := f.next - 1; step >= 0; step-- {
		if last := len(f.lineage) - 1; last >= 0 && f.lineage[last].step > step {
			ancestors := f.lineage[last].ancestors
			f.lineage = f.lineage[:last]
			if origin == nil {
				origin, spare = ancestors, make([]int32, len(ancestors))
			} else {
				for i, at := range origin {
					spare[i] = ancestors[at]
				}
				origin, spare = spare, origin
			}
		}
		n := &f.plan.graph.Nodes[f.plan.steps[step]]
		if n.Op != ir.Sample {
			continue
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		traced[n.Slot] = f.latents[n.Slot]
		if origin != nil {
			vec.Gather(f.spare, f.latents[n.Slot], origin)
			traced[n.Slot], f.spare = f.spare, f.latents[n.Slot]
		}
	}
	return traced, nil
}
