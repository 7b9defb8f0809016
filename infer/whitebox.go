package infer

import (
	"io"

	"github.com/metappl/metappl/internal/base/atomicfile"
	"github.com/metappl/metappl/internal/base/envelope"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/network/whitebox"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// WhiteBox is the inference algorithm of Che and Yang, "Meta-Learning an
// Inference Algorithm for Probabilistic Programs". It reads a program's atomic
// commands, with a small network for each kind of command, and answers in
// microseconds. meta.TrainWhiteBox trains one for a class of programs.
//
// It reads programs whose distributions are all normal, that are no larger than
// those it was trained on, and that use no other commands or procedures. Any
// other program gets an ErrUnsupported. Procedures, a user's own included, are
// known by name. The names of variables and the order of commands do not matter.
//
// A WhiteBox is immutable and safe to share.
type WhiteBox whitebox.Network

// MeanField is a network's own answer, which nothing has checked: a normal
// distribution for each latent, independent of the others.
type MeanField struct {
	// Names lists the latents, in the order of Program.Latents.
	Names []string
	// Mean and SD have an element for each name.
	Mean, SD []float64
	// LogEvidence estimates the log marginal likelihood.
	LogEvidence float64
}

// Infer returns the network's approximate posterior of a bound program. It can
// be far off for a program unlike those of the training class: to correct and
// check it, use Propose or Posterior.
func (w *WhiteBox) Infer(p *ppl.Program) (MeanField, error) {
	g, a, err := w.answer(p)
	if err != nil {
		return MeanField{}, err
	}
	return MeanField{ir.Listed(g, g.LatentNames()), ir.Listed(g, a.Mean), ir.Listed(g, a.SD), a.LogEvidence}, nil
}

// Propose returns the result of Infer as a proposal for a sampler to correct.
func (w *WhiteBox) Propose(p *ppl.Program) (sampler.Proposal, error) {
	g, a, err := w.answer(p)
	if err != nil {
		return nil, err
	}
	return a.Proposal(g)
}

func (w *WhiteBox) answer(p *ppl.Program) (*ir.Graph, whitebox.Answer, error) {
	g, err := (*program.Program)(p).Graph()
	if err != nil {
		return nil, whitebox.Answer{}, err
	}
	a, err := (*whitebox.Network)(w).Infer(g)
	return g, a, err
}

// Save writes the network to a file, which it replaces atomically.
func (w *WhiteBox) Save(path string) error {
	return atomicfile.Write(path, (*whitebox.Network)(w).Save)
}

// WriteTo writes the network as a weight file.
func (w *WhiteBox) WriteTo(out io.Writer) (int64, error) {
	return envelope.WriteTo(out, (*whitebox.Network)(w).Save)
}

// LoadWhiteBox reads what Save or WriteTo wrote. It needs no procedures, since
// each program brings its own. A damaged file gives an nn.ErrFormat.
func LoadWhiteBox(r io.Reader) (*WhiteBox, error) {
	n, err := whitebox.Load(r)
	return (*WhiteBox)(n), err
}
