package infer

import (
	"io"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/atomicfile"
	"github.com/metappl/metappl/internal/base/envelope"
	"github.com/metappl/metappl/internal/network/marginal"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// Marginaliser answers any query of one model: given evidence on any of its
// sites, one pass of a network gives the marginals of the others. It comes from
// meta.TrainMarginaliser or LoadMarginaliser, and is immutable and safe to share.
type Marginaliser marginal.Net

func (m *Marginaliser) net() *marginal.Net { return (*marginal.Net)(m) }

// Sites returns the names of the random choices, on which evidence may be given.
func (m *Marginaliser) Sites() []string { return m.net().Names(marginal.Latent) }

// Marginals returns the marginal of every site and derived variable, given the
// evidence and the model's own observations. They are the network's estimates,
// and nothing checks them: sample with Guide for an answer that converges.
//
// Evidence on an unknown site, or outside a site's support, is a ppl.ErrData. A
// value unlike any that training met is an ErrUnsupported. A combination that is
// known to be impossible is a sampler.ErrZeroWeight.
func (m *Marginaliser) Marginals(evidence map[string]float64) (map[string]Marginal, error) {
	return m.MarginalsOf(evidence)
}

// MarginalsOf is Marginals for the named variables, or for all if none is named.
func (m *Marginaliser) MarginalsOf(evidence map[string]float64, names ...string) (map[string]Marginal, error) {
	marginals, err := marginal.Query(m.net(), evidence, names, func(d marginal.Marginal) Marginal { return Marginal{d} })
	if err != nil && errors.As(err, new(marginal.Uncovered)) {
		return nil, &ppl.Error{Message: err.Error(), Kind: ErrUnsupported}
	}
	return marginals, err
}

// Guide returns the model conditioned on the evidence, and the network as a
// proposal for it. Pass both to sampler.Importance or sampler.SMC, which converge
// to the exact posterior however poor the network is.
//
// model is the one that was trained on, without the evidence. If it is a
// *ppl.Program, so is the result.
//
// The network draws a block of particles at a time, except in sampler.SMC for an
// Expr or Func. To that end sampler.Importance interleaves runs on one thread, so a
// Func must not hold a lock, or runtime.LockOSThread, while it calls Sample.
func (m *Marginaliser) Guide(model ppl.Model, evidence map[string]float64) (ppl.Model, sampler.Proposal, error) {
	conditioned, guide, err := m.net().Guide(model, evidence)
	if err != nil {
		return nil, nil, err
	}
	return conditioned, guide, nil
}

// WriteTo writes the network as a weight file.
func (m *Marginaliser) WriteTo(w io.Writer) (int64, error) { return envelope.WriteTo(w, m.net().Write) }

// Save writes the network to a file, which it replaces atomically.
func (m *Marginaliser) Save(path string) error { return atomicfile.Write(path, m.net().Write) }

// LoadMarginaliser reads what Save or WriteTo wrote. The result answers queries
// without the model. A damaged file is an nn.ErrFormat.
func LoadMarginaliser(r io.Reader) (*Marginaliser, error) {
	net, err := marginal.Read(r)
	return (*Marginaliser)(net), err
}

// Marginal is a Marginaliser's estimate of one variable's distribution, over the
// runs that have the variable. The mean, SD and quantiles of the zero Marginal are NaN.
type Marginal struct{ inner marginal.Marginal }

// Mean returns the mean. For a variable that is 0 or 1, that is the probability of 1.
func (m Marginal) Mean() float64 { return m.inner.Mean() }

// SD returns the standard deviation.
func (m Marginal) SD() float64 { return m.inner.SD() }

// Quantile returns the least value at or below which lies a share p.
func (m Marginal) Quantile(p float64) float64 { return m.inner.Quantile(p) }

// Prob returns the probability of exactly x, which is 0 for a continuous variable.
func (m Marginal) Prob(x float64) float64 { return m.inner.Prob(x) }

// Presence returns the probability that a run has the variable.
func (m Marginal) Presence() float64 { return m.inner.Presence() }
