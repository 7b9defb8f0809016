package simulator

import (
	"context"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/lower"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/ppl"
)

// Source is a prior as a weight file holds it.
type Source struct {
	Text string           `json:"text"`
	Data map[string]Array `json:"data"`
	// Levels holds the labels of the data that are categories, whose cells are codes.
	Levels map[string][]string `json:"levels,omitempty"`
}

// Array is one entry of a prior's data.
type Array struct {
	Shape []int `json:"shape"`
	// Cells holds little-endian float64, since JSON has no infinity.
	Cells []byte `json:"cells"`
}

// Source returns the prior's text and data, once it has seen that they give the prior back.
func (p *Prior) Source() (Source, error) {
	s := Source{(*ppl.Program)(p.Program).String(), map[string]Array{}, p.Program.Input().Levels}
	for name, tensor := range p.Program.Input().Data {
		s.Data[name] = Array{tensor.Shape(), appendFloats(nil, tensor.Cells())}
	}
	options := []ppl.Option{ppl.WithLimits(ppl.Limits{Commands: p.Program.Input().MaxCommands})}
	for name, own := range p.Program.Procs() {
		if own.Arity == 1 {
			options = append(options, ppl.WithUnary(name, func(x float64) float64 { return own.Eval(x, 0) }, nil))
		} else {
			options = append(options, ppl.WithBinary(name, own.Eval, nil))
		}
	}
	again, err := s.Prior(options)
	if err == nil && (again.Fingerprint != p.Fingerprint || !slices.Equal(again.Names, p.Names)) {
		err = errors.New("they give another program")
	}
	if err != nil {
		return s, fault.Errorf(fault.ErrUnsupported, "the prior cannot be saved as program text and numbers: %v", err)
	}
	return s, nil
}

// Prior parses the text, and binds the data.
func (s Source) Prior(options []ppl.Option) (*Prior, error) {
	parsed, err := ppl.Parse(s.Text, options...)
	if err != nil {
		return nil, err
	}
	p := (*program.Program)(parsed)
	if len(p.DataNames()) == 0 {
		return NewPrior(context.Background(), p)
	}
	data := map[string]*lower.Tensor{}
	for name, a := range s.Data {
		whole := Layout{{name, Fixed, a.Shape}}
		if whole.Check() != nil || 8*whole[0].Width() != len(a.Cells) {
			return nil, errors.Errorf("the prior's data %.40q do not fit their shape", name)
		}
		data[name] = lower.TensorOf(a.Shape, floatsOf(a.Cells))
	}
	if p, err = p.Restored(data, s.Levels); err != nil {
		return nil, err
	}
	return NewPrior(context.Background(), p)
}
