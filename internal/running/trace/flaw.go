package trace

import (
	"fmt"
	"math"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/expr"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/ppl"
)

// Flaw is an event that gave a run weight zero.
type Flaw struct {
	Kind  expr.Kind
	Site  ppl.Site
	Dist  ppl.Dist
	Value float64
	// Invalid is set if the weight was NaN or +Inf, and not plainly zero.
	Invalid bool
}

// Finite reports whether a log weight leaves a run alive.
func Finite(logWeight float64) bool { return logWeight-logWeight == 0 }

// NewFlaw describes an event whose log weight is not finite.
func NewFlaw(kind expr.Kind, site ppl.Site, d ppl.Dist, value, logWeight float64) *Flaw {
	return &Flaw{kind, site, d, value, logWeight != logZero}
}

// IsInvalid reports whether there is a flaw and it is an invalid parameter.
func (f *Flaw) IsInvalid() bool { return f != nil && f.Invalid }

func (f *Flaw) String() string {
	if f.Kind == expr.Factor {
		return fmt.Sprintf("the factor %v is %v", f.Site, f.Value)
	}
	subject := "the choice " + f.Site.String()
	if f.Kind == expr.Observe {
		subject = "the observation " + f.Site.String()
	}
	switch lo, hi := f.Dist.Support(); {
	case f.Dist.Check() != nil:
		return fmt.Sprintf("%s has an invalid argument: %v", subject, f.Dist.Check())
	case f.Invalid && f.Kind == expr.Sample:
		return fmt.Sprintf("%s has an invalid proposal, which drew %v", subject, f.Value)
	case math.IsNaN(f.Value):
		return subject + " is NaN"
	case f.Value < lo || f.Value > hi:
		return fmt.Sprintf("%s has probability zero: %v is outside %v..%v, the support of %.80v", subject, f.Value, lo, hi, f.Dist)
	}
	return fmt.Sprintf("%s has probability zero: %.80v cannot give %v", subject, f.Dist, f.Value)
}

// Blame returns an ErrZeroWeight that names the site with the most flaws. Any of
// them may be nil.
func Blame(model ppl.Model, flaws []*Flaw) error {
	var culprit *Flaw
	counts := map[ppl.Site]int{}
	for _, f := range flaws {
		if f == nil {
			continue
		}
		counts[f.Site]++
		if culprit == nil || counts[f.Site] > counts[culprit.Site] {
			culprit = f
		}
	}
	if culprit == nil {
		return fault.Errorf(fault.ErrZeroWeight, "%v", fault.ErrZeroWeight)
	}
	return place(model, culprit.Site).Errorf(fault.ErrZeroWeight, "%v: %v", fault.ErrZeroWeight, culprit)
}

// place returns the position of a site in a model's text, if it has any.
func place(model ppl.Model, site ppl.Site) fault.Pos {
	switch m := model.(type) {
	case *ppl.Expr:
		return (*expr.Code)(m).Place(site.Label)
	case *ppl.Program:
		g, err := (*program.Program)(m).Flat()
		if err != nil {
			break
		}
		factors := 0
		n := g.Find(func(n *ir.Node) bool {
			if n.Op == ir.Factor {
				factors++
				return site == ppl.Site{Label: "factor", Visit: factors - 1}
			}
			return n.Scores() && n.Label(0) == site.Label
		})
		if n != nil {
			return n.Pos
		}
	}
	return fault.Pos{}
}
