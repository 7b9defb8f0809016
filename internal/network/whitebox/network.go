package whitebox

import (
	"cmp"
	"io"
	"math"
	"slices"
	"strings"
	"sync"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/nn"
)

// Design says what kind of network one is. The zero value is the paper's, to the letter.
type Design struct {
	// Tuned networks work in the units of a sketch of the program, and fit the logarithm
	// of the marginal likelihood. Unless Corrects is set too, the sketch is of the prior,
	// and the fold carries the latents' means and precisions beside its state. Only files
	// and checkpoints of the first release have that design.
	Tuned bool `json:"tuned"`
	// Corrects means that the sketch is conditioned, and the network corrects it.
	Corrects bool `json:"corrects,omitempty"`
	// Residual makes a command of the paper's network add to the state, not replace it.
	Residual bool `json:"residual,omitempty"`
	// LogScale gives the paper's network ±log(1 + |x|) in place of a number x.
	LogScale bool `json:"logScale,omitempty"`
}

// The designs of the two presets.
var (
	Tuned = Design{Tuned: true, Corrects: true}
	Paper = Design{Residual: true, LogScale: true}
)

// Architecture is all that a network is, apart from its weights.
type Architecture struct {
	Design
	// State is the width of the state. Hidden and Decoder are those of the two
	// hidden layers of each command's network and of the decoder.
	State   int  `json:"state"`
	Hidden  int  `json:"hidden"`
	Decoder int  `json:"decoder"`
	Size    Size `json:"size"`
	// Kinds lists the commands that the network reads.
	Kinds []Kind `json:"kinds"`
}

// Cover widens a so that it reads code.
func (a *Architecture) Cover(code *Code) {
	a.Size = a.Size.Max(code.Size)
	for _, kind := range code.Kinds {
		if at, found := slices.BinarySearchFunc(a.Kinds, kind, compareKinds); !found {
			a.Kinds = slices.Insert(a.Kinds, at, kind)
		}
	}
}

// compareKinds puts constants first and observations last, as Code does.
func compareKinds(a, b Kind) int {
	phase := func(k Kind) int { return slices.Index([]Kind{constantKind, observeKind}, k) }
	order := [...]int{1, 0, 2}
	return cmp.Or(order[1+phase(a)]-order[1+phase(b)], strings.Compare(a.Name, b.Name), a.Operands-b.Operands)
}

// MaxWidth bounds the width of a state or a layer.
const MaxWidth = 1024

func (a *Architecture) check() error {
	switch {
	case a.Corrects && !a.Tuned || a.Tuned && (a.Residual || a.LogScale):
		return errors.Errorf("there is no white-box network of the design %+v", a.Design)
	case min(a.State, a.Hidden, a.Decoder) < 1 || max(a.State, a.Hidden, a.Decoder) > MaxWidth:
		return errors.Errorf("the widths of the state and layers are %d, %d and %d, and must be from 1 to %d",
			a.State, a.Hidden, a.Decoder, MaxWidth)
	case a.Size.Latents < 1 || a.Size.Variables < 1 || a.Size.Observations < 0 || a.Size.within(Largest) != nil:
		return errors.Errorf("a white-box network reads at least one latent and at most %+v, not %+v", Largest, a.Size)
	case len(a.Kinds) > math.MaxUint16 ||
		slices.ContainsFunc(a.Kinds, func(k Kind) bool { return k.Operands < 1 || k.Operands > maxOperands }):
		return errors.New("the list of commands is invalid")
	}
	return nil
}

// numbers returns how many real inputs a command has, for so many latents.
func (a *Architecture) numbers(kind Kind, latents int) int {
	switch {
	case a.Tuned && kind == observeKind:
		return observedNumbers + latentNumbers*latents
	case a.Tuned && kind == constantKind:
		return valueNumbers
	case a.Tuned:
		return variableNumbers
	case kind == observeKind || kind == constantKind:
		return 1
	}
	return 0
}

// inputs returns the width of a command's encoding: one-hot operands, then numbers.
func (a *Architecture) inputs(kind Kind) int {
	return kind.Operands*a.Size.Variables + a.numbers(kind, a.Size.Latents)
}

// Network holds the paper's networks. It is safe to share once trained.
type Network struct {
	architecture Architecture
	params       *nn.Params
	commands     []nn.MLP // one for each kind
	integrator   nn.MLP
	decoder      nn.MLP
	correctors   []corrector // one for each kind, in place of the three above
	askers       *sync.Pool
}

// New returns an untrained network. One that corrects starts by changing nothing.
func New(a Architecture, seed uint64) (*Network, error) {
	n, p := new(Network), nn.NewParams(seed)
	if err := n.build(p, a); err != nil {
		return nil, err
	}
	shrink := func(m nn.MLP, factor float32) {
		last := p.Data(m[len(m)-1].Weight)
		vec.Affine32(last, last, factor, 0)
	}
	for _, c := range n.correctors {
		if c.writer != nil {
			shrink(c.reader, 0.1)
			shrink(c.writer, 0)
		}
	}
	if a.Tuned && !a.Corrects {
		for _, m := range append([]nn.MLP{n.integrator, n.decoder}, n.commands...) {
			shrink(m, 0.1)
		}
	}
	return n, nil
}

func (n *Network) build(p *nn.Params, a Architecture) error {
	if err := a.check(); err != nil {
		return err
	}
	*n = Network{architecture: a, params: p, askers: new(sync.Pool)}
	if a.Corrects {
		for _, kind := range a.Kinds {
			n.correctors = append(n.correctors, corrector{})
			if kind.canBeInexact() {
				n.correctors[len(n.correctors)-1] = newCorrector(p, &a, kind.Operands)
			}
		}
		return p.Err()
	}
	gains, terms := 0, 1
	if a.Tuned {
		gains, terms = 2*a.Size.Latents, 2
	}
	for _, kind := range a.Kinds {
		outputs := a.State
		if kind == observeKind {
			outputs += gains
		}
		n.commands = append(n.commands, nn.NewMLP(p, nn.Tanh, a.inputs(kind)+a.State, a.Hidden, a.Hidden, outputs))
	}
	n.integrator = nn.NewMLP(p, nn.Tanh, a.inputs(observeKind)+a.State, a.Hidden, a.Hidden, terms)
	n.decoder = nn.NewMLP(p, nn.Tanh, a.State, a.Decoder, a.Decoder, 2*a.Size.Latents)
	return p.Err()
}

// Params returns the weights, for training.
func (n *Network) Params() *nn.Params { return n.params }

// Admit readies code, which it changes, for this network.
func (n *Network) Admit(code *Code) error {
	known := n.architecture.Kinds
	for i := range code.commands {
		c := &code.commands[i]
		kind := code.Kinds[c.kind]
		at := slices.Index(known, kind)
		if at < 0 {
			var names []string
			for _, k := range known {
				names = append(names, k.Name)
			}
			return fault.Errorf(fault.ErrUnsupported,
				"the network has not learned the command %q with %d operands: it knows %s",
				kind.Name, kind.Operands, strings.Join(names, ", "))
		}
		c.kind = uint16(at)
	}
	code.Kinds = known
	return nil
}

const fileKind = "whitebox"

var errUntrained = errors.New("the white-box network is nil, or was neither trained nor loaded")

// Save writes a weight file.
func (n *Network) Save(w io.Writer) error {
	if n == nil || n.params == nil {
		return errors.WithStack(errUntrained)
	}
	return nn.Save(w, n.params, fileKind, n.architecture, nn.Float32)
}

// Load reads a weight file.
func Load(r io.Reader) (*Network, error) {
	n := new(Network)
	if _, err := nn.Load(r, fileKind, n.build); err != nil {
		return nil, err
	}
	return n, nil
}

// Answer is a normal distribution for each latent, by slot, and the log marginal
// likelihood.
type Answer struct {
	Mean, SD    []float64
	LogEvidence float64
}

// KL returns the mean over latents of KL(a || q).
func (a Answer) KL(q Answer) (total float64) {
	for i := range a.Mean {
		ratio, miss := a.SD[i]/q.SD[i], (a.Mean[i]-q.Mean[i])/q.SD[i]
		total += normalKL(ratio, miss)
	}
	return total / float64(len(a.Mean))
}

// normalKL returns the divergence of N(miss, ratio²) from the standard normal.
func normalKL(ratio, miss float64) float64 { return (ratio*ratio+miss*miss-1)/2 - math.Log(ratio) }

// asker is the working memory of one call of Infer.
type asker struct {
	Folder
	tape *nn.Tape
}

// Infer is the paper's INFER, on a bound program.
func (n *Network) Infer(g *ir.Graph) (Answer, error) {
	if n == nil || n.params == nil {
		return Answer{}, errors.WithStack(errUntrained)
	}
	code, err := Read(g, n.architecture.Size, n.architecture.Design)
	if err == nil {
		err = n.Admit(code)
	}
	if err != nil {
		return Answer{}, err
	}
	w, _ := n.askers.Get().(*asker)
	if w == nil {
		w = &asker{Folder{Network: n}, nn.NewForwardTape(n.params)}
	}
	defer n.askers.Put(w)
	w.tape.Reset()
	out := w.fold(w.tape, []*Code{code})
	means, logSDs, logEvidence := w.tape.Data(out.means), w.tape.Data(out.logSDs), w.tape.Data(out.logEvidence)
	if err := w.tape.Err(); err != nil {
		return Answer{}, err
	}
	a := Answer{make([]float64, g.Latents), make([]float64, g.Latents), code.logUnit + float64(logEvidence[0])}
	for i, slot := range code.Slots {
		u := code.units[i]
		a.Mean[slot], a.SD[slot] = u.mean+u.sd*float64(means[i]), u.sd*math.Exp(float64(logSDs[i]))
	}
	if !a.usable() {
		return Answer{}, errRange()
	}
	return a, nil
}

func (a Answer) usable() bool {
	return vec.AllFinite(a.Mean) && vec.AllFinite(a.SD) && !slices.Contains(a.SD, 0) && a.LogEvidence-a.LogEvidence == 0
}
