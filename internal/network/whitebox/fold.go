package whitebox

import (
	"math"
	"slices"

	"github.com/metappl/metappl/nn"
)

// Folder runs a network on batches of code. It belongs to one goroutine, and
// allocates nothing once warm.
type Folder struct {
	*Network
	tape   *nn.Tape
	codes  []*Code
	next   []int // each program's next command
	rows   []int // the programs that take part in this round
	batch  []*Code
	groups []group // by kind, for a correcting network
}

// result holds a row for each program, in the units of its code.
type result struct{ means, logSDs, logEvidence nn.Value }

// tally is what observations add up beside the state. The paper's network has
// only the last part. Precisions are in excess of the prior's.
type tally struct{ means, precisions, logEvidence nn.Value }

// fold is INFER (section 3) on admitted programs of any structures. In each
// round, all that have reached one kind of command pass through its network.
func (f *Folder) fold(t *nn.Tape, codes []*Code) result {
	a := &f.architecture
	if a.Corrects {
		return f.correct(t, codes)
	}
	f.tape, f.codes, f.next = t, codes, slices.Grow(f.next[:0], len(codes))[:len(codes)]
	clear(f.next)
	state, _ := t.Input(len(codes), a.State)
	var sums tally
	sums.means, _ = t.Input(len(codes), a.Size.Latents)
	sums.precisions = sums.means
	sums.logEvidence, _ = t.Input(len(codes), 1)
	for kind := f.nextRound(); kind >= 0 && t.Err() == nil; kind = f.nextRound() {
		before := f.take(state)
		input := t.Concat(f.encode(a.Kinds[kind]), before)
		output := f.commands[kind].Apply(t, input)
		if a.Kinds[kind] == observeKind {
			change := tally{logEvidence: f.integrator.Apply(t, input)}
			if a.Tuned {
				change, output = f.observe(f.take(sums.means), output, change.logEvidence), t.Columns(output, 0, a.State)
				sums.means, sums.precisions = f.add(sums.means, change.means), f.add(sums.precisions, change.precisions)
			}
			sums.logEvidence = f.add(sums.logEvidence, change.logEvidence)
		}
		switch {
		case a.Tuned || a.Residual:
			state = f.add(state, output)
		case len(f.rows) == len(codes):
			state = output
		default:
			state = f.add(state, t.Sub(output, before))
		}
		for _, row := range f.rows {
			f.next[row]++
		}
	}
	f.codes = nil
	decoded := f.decoder.Apply(t, state)
	out := result{t.Columns(decoded, 0, a.Size.Latents), t.Columns(decoded, a.Size.Latents, 2*a.Size.Latents), sums.logEvidence}
	if a.Tuned {
		out.means = t.Add(out.means, sums.means)
		out.logSDs = t.Add(out.logSDs, t.Affine(t.Log(t.Affine(sums.precisions, 1, 1)), -0.5, 0))
	}
	return out
}

// nextRound sets f.rows to the programs that wait at the first kind of command
// that any does, and returns that kind, or -1 at the end.
func (f *Folder) nextRound() int {
	first := -1
	for row, code := range f.codes {
		if f.next[row] == len(code.commands) {
			continue
		}
		kind := int(code.commands[f.next[row]].kind)
		if first < 0 || kind < first {
			first, f.rows = kind, f.rows[:0]
		}
		if kind == first {
			f.rows = append(f.rows, row)
		}
	}
	return first
}

// take returns this round's rows of x.
func (f *Folder) take(x nn.Value) nn.Value {
	if len(f.rows) == len(f.codes) {
		return x
	}
	return f.tape.Gather(x, f.rows)
}

// add returns x with change added to this round's rows.
func (f *Folder) add(x, change nn.Value) nn.Value {
	if len(f.rows) < len(f.codes) {
		change = f.tape.ScatterAdd(change, f.rows, len(f.codes))
	}
	return f.tape.Add(x, change)
}

// encode returns the inputs of this round's commands.
func (f *Folder) encode(kind Kind) nn.Value {
	a := &f.architecture
	width, variables := a.inputs(kind), a.Size.Variables
	x, data := f.tape.Input(len(f.rows), width)
	hot := float32(1)
	if a.Tuned {
		// Faint names make the network lean on the numbers, which mean the same
		// in every structure.
		hot = 0.1
	}
	if data == nil {
		return x
	}
	for i, row := range f.rows {
		code, input := f.codes[row], data[i*width:][:width]
		c := &code.commands[f.next[row]]
		for k, variable := range c.operands[:kind.Operands] {
			input[k*variables+int(variable)] = hot
		}
		copy(input[kind.Operands*variables:], code.numbers[c.at:][:a.numbers(kind, code.Size.Latents)])
	}
	return x
}

// observe returns what an observation adds to a tuned network's tally, given the
// outputs of the command's network and of the integrator.
//
// The surprise is the value less what the current means predict. With ρ a
// latent's correlation with the observation, its mean moves by a learned multiple
// of ρ times the surprise, and its precision grows by a learned multiple of
// ρ²/(1 - ρ²). That keeps the values, which need many digits, out of the state,
// and carries over to structures that the network has not seen.
func (f *Folder) observe(means, output, terms nn.Value) (change tally) {
	t, from, latents := f.tape, f.architecture.State, f.architecture.Size.Latents
	correlation, correlations := t.Input(len(f.rows), latents)
	slope, slopes := t.Input(len(f.rows), latents)
	unexplained, unexplaineds := t.Input(len(f.rows), latents)
	value, values := t.Input(len(f.rows), 1)
	noise, noises := t.Input(len(f.rows), 1)
	for i, row := range f.rows {
		code := f.codes[row]
		numbers := code.numbers[code.commands[f.next[row]].at+observedNumbers:]
		for at := i * latents; at < i*latents+code.Size.Latents; at++ {
			correlations[at], slopes[at], unexplaineds[at] = numbers[0], numbers[1], numbers[2]
			numbers = numbers[latentNumbers:]
		}
		values[i], noises[i] = numbers[0], numbers[1]
	}
	surprise := t.Sub(value, t.RowSums(t.Mul(slope, means)))
	change.means = t.Mul(t.Mul(t.Columns(output, from, from+latents), correlation), surprise)

	// The multiple starts small, so that an untrained network is not too sure.
	multiple := t.Exp(t.Affine(t.Columns(output, from+latents, from+2*latents), 2, -3))
	change.precisions = t.Mul(multiple, t.Affine(t.Exp(t.Affine(unexplained, -logarithmScale, 0)), 1, -1))

	// The factor of the marginal likelihood is the surprise's density under a
	// learned variance, which is at least the noise's, times a learned correction.
	variance := t.Add(noise, t.Exp(t.Affine(t.Columns(terms, 0, 1), logarithmScale, 0)))
	misfit := t.Add(t.Div(t.Mul(surprise, surprise), variance), t.Log(variance))
	change.logEvidence = t.Add(t.Affine(misfit, -0.5, float32(-math.Log(2*math.Pi)/2)), t.Columns(terms, 1, 2))
	return change
}
