package infer

import (
	"bytes"
	"context"
	_ "embed" // for the shipped weights
	"io"
	"sync"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/atomicfile"
	"github.com/metappl/metappl/internal/base/envelope"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/network/sweep"
	"github.com/metappl/metappl/nn"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// Sweep is a Network for programs of any size and shape whose latents and
// observations are normal with known scales. Their means may be built from sums,
// products, if, and any procedures, a user's own included. It takes no notice of
// names.
//
// The linear-Gaussian part of a program is solved by algebra, so the proposal for
// a program that has no other part is its exact posterior. The rest is learned.
// A Sweep is immutable and safe to share.
type Sweep sweep.Network

//go:embed sweep.weights
var sweepWeights []byte

var pretrained = sync.OnceValue(func() *Sweep {
	// A test loads the same bytes. Were they damaged, the nil Sweep's methods
	// would return errors.
	s, _ := LoadSweep(bytes.NewReader(sweepWeights))
	return s
})

// Pretrained returns the Sweep whose weights ship with the module. They are decoded
// on the first call.
func Pretrained() *Sweep { return pretrained() }

// LoadSweep reads a Sweep that Save or WriteTo wrote. For a file that is damaged
// or holds another kind of network, the error is an nn.ErrFormat.
func LoadSweep(r io.Reader) (*Sweep, error) {
	n, err := sweep.Load(r)
	return (*Sweep)(n), err
}

// Propose returns a proposal for a bound program, which serves importance
// sampling, independent MH and SMC. It takes time in proportion to the length of
// a program that is a chain or a tree. For a program that s does not cover, the
// error is an ErrUnsupported, and a *ppl.Error that names the first such command.
func (s *Sweep) Propose(p *ppl.Program) (sampler.Proposal, error) {
	return s.proposeWithin(context.Background(), p)
}

// proposeWithin is Propose, but gives up when ctx ends.
func (s *Sweep) proposeWithin(ctx context.Context, p *ppl.Program) (_ sampler.Proposal, err error) {
	defer fault.Recover(&err)
	n := (*sweep.Network)(s)
	if err := n.Usable(); err != nil {
		return nil, err
	}
	g, err := (*program.Program)(p).Graph()
	if err != nil {
		return nil, err
	}
	q, err := n.Propose(ctx, g)
	if err == nil {
		return q, nil
	}
	if gap := (*sweep.Gap)(nil); errors.As(err, &gap) {
		err = gap.Node.Pos.Errorf(ErrUnsupported, "%v by the sweep network: %v", ErrUnsupported, gap)
	}
	return nil, err
}

// propose calls a network, and lets ctx stop it if it is a Sweep, whose time grows
// with the program.
func propose(ctx context.Context, network Network, p *ppl.Program) (sampler.Proposal, error) {
	if s, ok := network.(*Sweep); ok {
		return s.proposeWithin(ctx, p)
	}
	return network.Propose(p)
}

func (s *Sweep) write(w io.Writer) error { return (*sweep.Network)(s).Write(w, nn.Float32) }

// WriteTo writes the network as a weight file.
func (s *Sweep) WriteTo(w io.Writer) (int64, error) { return envelope.WriteTo(w, s.write) }

// Save writes the network to a file, which is replaced atomically.
func (s *Sweep) Save(path string) error { return atomicfile.Write(path, s.write) }
