package whitebox

import "github.com/metappl/metappl/nn"

// corrector holds the two networks of a kind of command in a correcting network.
type corrector struct {
	// reader gives the command's share of the program's state.
	reader nn.MLP
	// writer reads the command and that state. It says how the true posterior of the
	// command's axes differs from the sketch's standard normal, by a mean and a lower
	// triangular factor, and adds a term to the log marginal likelihood.
	writer nn.MLP
}

func newCorrector(p *nn.Params, a *Architecture, axes int) corrector {
	features := featureCount(axes)
	return corrector{
		reader: nn.NewMLP(p, nn.GELU, features, a.Hidden, a.State),
		writer: nn.NewMLP(p, nn.GELU, features+a.State, a.Decoder, a.Decoder, a.Decoder, 1+axes+axes*(axes+1)/2),
	}
}

// group is the inexact commands of one kind in a batch.
type group struct {
	// For each command, rows holds its program and numbers its numbers.
	rows     []int
	numbers  [][]float32
	features nn.Value
}

// correct is INFER for a correcting network. Given a command's axes, the rest of the
// sketch is exact if no other command is inexact. So a latent moves by its correlations
// with the axes, and what is learned about a procedure serves in any structure.
func (f *Folder) correct(t *nn.Tape, codes []*Code) result {
	a := &f.architecture
	f.gather(t, codes)
	state, _ := t.Input(len(codes), a.State)
	for kind, g := range f.groups {
		if len(g.rows) > 0 {
			state = t.Add(state, t.ScatterAdd(f.correctors[kind].reader.Apply(t, g.features), g.rows, len(codes)))
		}
	}
	var out result
	out.means, _ = t.Input(len(codes), a.Size.Latents)
	out.logSDs, _ = t.Input(len(codes), a.Size.Latents)
	out.logEvidence, _ = t.Input(len(codes), 1)
	for kind := range f.groups {
		g := &f.groups[kind]
		if len(g.rows) == 0 {
			continue
		}
		output := f.correctors[kind].writer.Apply(t, t.Concat(g.features, t.Gather(state, g.rows)))
		change := f.spread(t, codes, g, a.Kinds[kind].Operands, output)
		out.means = t.Add(out.means, t.ScatterAdd(change.means, g.rows, len(codes)))
		out.logSDs = t.Add(out.logSDs, t.ScatterAdd(change.logSDs, g.rows, len(codes)))
		out.logEvidence = t.Add(out.logEvidence, t.ScatterAdd(change.logEvidence, g.rows, len(codes)))
		clear(g.numbers)
	}
	return out
}

// gather sorts the inexact commands into f.groups.
func (f *Folder) gather(t *nn.Tape, codes []*Code) {
	if f.groups == nil {
		f.groups = make([]group, len(f.architecture.Kinds))
	}
	for kind := range f.groups {
		g := &f.groups[kind]
		g.rows, g.numbers = g.rows[:0], g.numbers[:0]
	}
	for row, code := range codes {
		for _, i := range code.inexact {
			c := &code.commands[i]
			g := &f.groups[c.kind]
			g.rows, g.numbers = append(g.rows, row), append(g.numbers, code.numbers[c.at:])
		}
	}
	for kind := range f.groups {
		g, width := &f.groups[kind], featureCount(f.architecture.Kinds[kind].Operands)
		if len(g.rows) == 0 {
			continue
		}
		var data []float32
		g.features, data = t.Input(len(g.rows), width)
		for i := 0; i < len(g.rows) && data != nil; i++ {
			copy(data[i*width:][:width], g.numbers[i])
		}
	}
}

const (
	// leastVariance is the smallest share of a latent's variance that a command can
	// leave. It is what float32 can tell from 0.
	leastVariance = 1e-7
	// maxLogScale bounds the change of an axis's log sd.
	maxLogScale = 10
)

// spread turns a writer's outputs into a change for each latent.
func (f *Folder) spread(t *nn.Tape, codes []*Code, g *group, axes int, output nn.Value) (change result) {
	latents, next := f.architecture.Size.Latents, 0
	column := func() nn.Value {
		next++
		return t.Columns(output, next-1, next)
	}
	change.logEvidence = column()
	change.means, _ = t.Input(len(g.rows), latents)
	variance, unexplained := t.Input(len(g.rows), latents)
	for i := range unexplained {
		unexplained[i] = 1
	}
	var correlations [maxOperands]nn.Value
	for k := range axes {
		var data []float32
		correlations[k], data = t.Input(len(g.rows), latents)
		if t.Err() != nil {
			return change
		}
		for i, row := range g.rows {
			own := codes[row].Size.Latents
			copy(data[i*latents:][:own], g.numbers[i][featureCount(axes)+k*own:])
		}
		for i, x := range data {
			unexplained[i] = max(unexplained[i]-x*x, leastVariance)
		}
		change.means = t.Add(change.means, t.Mul(correlations[k], column()))
	}
	for k := range axes {
		effect := t.Mul(correlations[k], t.Exp(t.Clamp(column(), -maxLogScale, maxLogScale)))
		for later := k + 1; later < axes; later++ {
			effect = t.Add(effect, t.Mul(correlations[later], column()))
		}
		variance = t.Add(variance, t.Mul(effect, effect))
	}
	change.logSDs = t.Affine(t.Log(variance), 0.5, 0)
	return change
}
