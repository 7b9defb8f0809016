package infer

import (
	"io"
	"math/rand/v2"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/atomicfile"
	"github.com/metappl/metappl/internal/base/envelope"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/network/masked"
	"github.com/metappl/metappl/nn"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// Masked is a transformer that reads a program whose latents' values are masked,
// and gives distributions for them (Wu and Goodman, "Foundation Posteriors for
// Approximate Probabilistic Inference"). It comes from Foundation, LoadMasked,
// meta.TrainMasked or meta.FineTune, and is immutable and safe to share.
//
// It reads at most 512 tokens: one for each latent and each atomic command, except
// that five rows stand for a plate of observations. For a longer program the
// error is both an ErrUnsupported and a ppl.ErrLimit.
type Masked masked.Network

func (m *Masked) network() *masked.Network { return (*masked.Network)(m) }

// tooLong is a limit that the caller cannot raise.
type tooLong struct{ error }

func (e tooLong) Unwrap() []error { return []error{e.error, ErrUnsupported} }

// onProgram calls a method of m's network on p's graph.
func onProgram[T any](m *Masked, p *ppl.Program, method func(*masked.Network, *ir.Graph) (T, error)) (result T, err error) {
	defer fault.Recover(&err)
	if err := m.network().Check(); err != nil {
		return result, err
	}
	g, err := (*program.Program)(p).Graph()
	if err != nil {
		return result, err
	}
	result, err = method(m.network(), g)
	if errors.Is(err, ppl.ErrLimit) {
		err = tooLong{err}
	}
	return result, err
}

// Propose unmasks all of a bound program's latents in one pass. The continuous
// ones are jointly normal on the unconstrained scale. Bernoulli latents, and
// categorical ones of up to 12 classes, get a probability for each value, and other
// discrete ones keep their priors. A small share of each latent's draws comes from
// its prior, so the proposal reaches every value that the prior does.
func (m *Masked) Propose(p *ppl.Program) (sampler.Proposal, error) {
	proposal, err := onProgram(m, p, (*masked.Network).Propose)
	if err != nil {
		return nil, err
	}
	return proposal, nil
}

// Autoregressive returns m as a Network whose proposals unmask one latent at a
// time, reading the values drawn so far. They can follow dependence that is not
// linear, and cost a pass of the network for every latent of every draw.
func (m *Masked) Autoregressive() Network { return autoregressive{m} }

type autoregressive struct{ masked *Masked }

func (a autoregressive) Propose(p *ppl.Program) (sampler.Proposal, error) {
	decoder, err := onProgram(a.masked, p, (*masked.Network).Decoder)
	if err != nil {
		return nil, err
	}
	return decoder, nil
}

// Marginal returns the network's estimate of one latent's posterior. Nothing
// checks it: sample with Propose for an answer that converges. A latent that
// Propose leaves to its prior is an ErrUnsupported, here and in Decode.
func (m *Masked) Marginal(p *ppl.Program, name string) (sampler.Distribution, error) {
	return onProgram(m, p, func(n *masked.Network, g *ir.Graph) (sampler.Distribution, error) {
		decoder, err := n.Decoder(g)
		if err != nil {
			return nil, err
		}
		return decoder.Marginal(name)
	})
}

// Decode draws the latents one at a time, each given those before it, and returns
// them with their log density under the network. order names every latent once;
// if it is nil, the order is random. Nothing checks the draw.
func (m *Masked) Decode(p *ppl.Program, order []string, r *rand.Rand) (latents map[string]float64, logProb float64, err error) {
	if r == nil {
		return nil, 0, errors.New("Decode needs a random generator")
	}
	latents = map[string]float64{}
	logProb, err = onProgram(m, p, func(n *masked.Network, g *ir.Graph) (float64, error) {
		decoder, err := n.Decoder(g)
		if err != nil {
			return 0, err
		}
		if order == nil {
			order = decoder.RandomOrder(r)
		}
		return decoder.Decode(order, func(name string, from sampler.Distribution) float64 {
			latents[name] = from.Sample(r)
			return latents[name]
		})
	})
	if err != nil {
		return nil, 0, err
	}
	return latents, logProb, nil
}

// Attention tells which lines of a program a Masked looks at.
type Attention struct {
	// Lines is the program as the network reads it, an atomic command a line, such
	// as "x ~ normal(z, 1) -> <mask>". Names holds the variable of each line.
	Names, Lines []string
	// Latents names the rows of Weights.
	Latents []string
	// Weights holds, for each latent, the share of the last layer's attention that
	// each line gets, averaged over the heads. Each row sums to 1.
	Weights [][]float64
}

// Attention returns the attention paid while unmasking a bound program's latents.
// Those in shown, which may be nil, are given their values instead of masks.
func (m *Masked) Attention(p *ppl.Program, shown map[string]float64) (Attention, error) {
	attention, err := onProgram(m, p, func(n *masked.Network, g *ir.Graph) (masked.Attention, error) {
		return n.Attention(g, shown)
	})
	return Attention(attention), err
}

func (m *Masked) write(w io.Writer) error {
	if err := m.network().Check(); err != nil {
		return err
	}
	return m.network().Save(w, nn.Float32)
}

// WriteTo writes the network as a weight file.
func (m *Masked) WriteTo(w io.Writer) (int64, error) { return envelope.WriteTo(w, m.write) }

// Save writes the network to a file, which it replaces atomically.
func (m *Masked) Save(path string) error { return atomicfile.Write(path, m.write) }

// LoadMasked reads what Save or WriteTo wrote. A damaged file is an nn.ErrFormat.
func LoadMasked(r io.Reader) (*Masked, error) {
	network, err := masked.Load(r)
	return (*Masked)(network), err
}
