package marginal

import (
	"maps"
	"math"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/running/vec"
)

// Uncovered is the error for evidence that may be possible, but is unlike
// anything that the network was trained on.
type Uncovered struct{ error }

// known returns each site's value under the evidence and the model's own
// observations, or NaN.
func (n *Net) known(evidence map[string]float64) ([]float64, error) {
	if err := n.Ready(); err != nil {
		return nil, err
	}
	values := make([]float64, len(n.arch.Sites))
	for i := range values {
		values[i] = math.NaN()
		if n.arch.Sites[i].Role == Observed {
			values[i] = n.arch.Sites[i].Value
		}
	}
	// Of several faults, the one with the first name is reported.
	var culprit string
	var failure error
	for name, x := range evidence {
		if i, err := n.vet(name, x); err == nil {
			values[i] = x
		} else if failure == nil || name < culprit {
			culprit, failure = name, err
		}
	}
	return values, failure
}

// vet returns the site that a piece of evidence is on.
func (n *Net) vet(name string, x float64) (int, error) {
	i, ok := n.index[name]
	switch {
	case ok && i < n.latents:
		return i, n.arch.Sites[i].allows(x)
	case ok && n.arch.Sites[i].Role == Derived:
		return 0, fault.Errorf(fault.ErrData,
			"%s is derived, and evidence must be on a random choice: make it one, as in %[1]s ~ bernoulli(...)", name)
	case ok:
		return 0, fault.Errorf(fault.ErrData,
			"%s is already observed by the model: to vary it, train on the model with %[1]s left latent", name)
	}
	return 0, fault.Errorf(fault.ErrData, "the evidence on %q names none of the model's unobserved sites %v",
		name, abridged(n.Names(Latent)))
}

func abridged(names []string) []string {
	if len(names) > 12 {
		return append(names[:12:12], "...")
	}
	return names
}

// showValue is show for a value, and leaves the site masked if x has no code.
func (s *Site) showValue(row []float32, x float64) {
	if math.IsNaN(x) {
		return
	}
	if c, ok := s.encode(x); ok {
		s.show(row, c)
	}
}

// Query returns, from one pass of the network, the marginals of the named
// variables, or of all if there are no names. wrap gives them their public type.
func Query[M any](n *Net, evidence map[string]float64, names []string, wrap func(Marginal) M) (map[string]M, error) {
	values, err := n.known(evidence)
	if err != nil {
		return nil, err
	}
	for i, x := range values {
		if s := &n.arch.Sites[i]; !math.IsNaN(x) && !s.covers(x) {
			return nil, Uncovered{
				errors.Errorf("no training run had a value like %s = %v, so only sampling with the guide can answer",
					s.Name, x),
			}
		}
	}
	if n.impossible(values) {
		return nil, fault.Errorf(fault.ErrZeroWeight, "%v: the evidence on %v is impossible",
			fault.ErrZeroWeight, abridged(slices.Sorted(maps.Keys(evidence))))
	}
	outputs := make([]float32, 2*n.outputs)
	outputs, exps := outputs[:n.outputs], outputs[n.outputs:]
	if err := n.forward(matrix(outputs, 1, n.outputs), 0, func(in vec.Matrix32) {
		for i, x := range values {
			n.arch.Sites[i].showValue(in.Data, x)
		}
	}); err != nil {
		return nil, err
	}
	vec.Exp32(exps, outputs)
	size := len(names)
	if size == 0 {
		size = len(values)
	}
	marginals := make(map[string]M, size)
	add := func(i int) {
		s := &n.arch.Sites[i]
		m := Marginal{head: head{Site: s}, given: values[i]}
		if math.IsNaN(m.given) {
			m.head = s.activate(s.part(exps), s.part(outputs))
		}
		marginals[s.Name] = wrap(m)
	}
	for _, name := range names {
		i, ok := n.index[name]
		if !ok || n.arch.Sites[i].Role == Observed {
			return nil, fault.Errorf(fault.ErrData, "%q is not among the variables %v",
				name, abridged(append(n.Names(Latent), n.Names(Derived)...)))
		}
		if _, done := marginals[name]; !done {
			add(i)
		}
	}
	for i := range values {
		if len(names) == 0 && n.arch.Sites[i].Role != Observed {
			add(i)
		}
	}
	return marginals, nil
}
