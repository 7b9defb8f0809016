package marginal

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/ppl"
)

// Role says how a variable meets the network.
type Role string

const (
	// Latent is a random choice: an input when it is evidence, else an output.
	Latent Role = "latent"
	// Derived is a function of the choices, and only an output.
	Derived Role = "derived"
	// Observed is an observation of the model's own, and only an input.
	Observed Role = "observed"
)

// Site describes one variable. Its values are atoms, which have a class each,
// or are spread along a Scale, or both if its distribution differs among runs.
type Site struct {
	Name string `json:"name"`
	Role Role   `json:"role"`
	// Lo and Hi bound the support, with ±math.MaxFloat64 for no bound.
	Lo float64 `json:"lo"`
	Hi float64 `json:"hi"`
	// Atoms are in ascending order.
	Atoms []float64 `json:"atoms,omitempty"`
	Scale Scale     `json:"scale,omitempty"`
	// Whole means that every value is a whole number. On a Scale, such a value
	// stands for the unit interval around it.
	Whole bool `json:"whole,omitempty"`
	// Ordered atoms are counts, whose rank is a further input.
	Ordered bool `json:"ordered,omitempty"`
	// Optional means that only some runs have the site.
	Optional bool `json:"optional,omitempty"`
	// Value is what the model observes, if the role is Observed.
	Value float64 `json:"value,omitempty"`

	input, output int // where its inputs and its head begin
	components    int // of the mixture on its Scale
}

// address is the inverse of ppl.Site.String.
func (s *Site) address() ppl.Site {
	if at := strings.LastIndexByte(s.Name, '#'); at >= 0 {
		if visit, err := strconv.Atoi(s.Name[at+1:]); err == nil {
			return ppl.Site{Label: s.Name[:at], Visit: visit}
		}
	}
	return ppl.Site{Label: s.Name}
}

// code is a value as the network sees it: a score on the site's Scale, an atom's
// index plus firstAtom, or absent.
type code float32

const absent, firstAtom code = -8, 8

func (c code) isScore() bool { return c > absent && c < firstAtom }

// encode returns the code of x, and false if the site has none for it.
func (s *Site) encode(x float64) (code, bool) {
	if math.IsNaN(x) {
		return absent, s.Optional
	}
	if k, ok := slices.BinarySearch(s.Atoms, x); ok {
		return firstAtom + code(k), true
	}
	if s.Scale == nil {
		return absent, false
	}
	return code(min(max(s.Scale.score(x), -maxScore), maxScore)), true
}

// inputs counts a flag for each atom, a flag and a score for the Scale, a rank
// for ordered atoms and a flag for absence. A masked site leaves them all zero.
func (s *Site) inputs() int {
	if s.Role == Derived {
		return 0
	}
	return len(s.Atoms) + 2*count(s.Scale != nil) + count(s.Ordered) + count(s.Optional)
}

// show writes a value into a row of the network's inputs.
func (s *Site) show(row []float32, c code) {
	switch in := row[s.input:]; {
	case c >= firstAtom:
		k := int(c - firstAtom)
		in[k] = 1
		if s.Ordered {
			in[len(s.Atoms)] = 4*float32(k)/float32(len(s.Atoms)) - 2
		}
	case c == absent:
		in[s.inputs()-1] = 1
	default:
		in[len(s.Atoms)], in[len(s.Atoms)+1] = 1, float32(c)
	}
}

// allows returns an error if no run can give the site the value x.
func (s *Site) allows(x float64) error {
	switch {
	case x-x != 0:
		return fault.Errorf(fault.ErrData, "the evidence on %s is %v", s.Name, x)
	case s.Whole && x != math.Floor(x):
		return fault.Errorf(fault.ErrData,
			"the evidence %s = %v is outside the site's support, which holds only whole numbers", s.Name, x)
	case x < s.Lo || x > s.Hi:
		return fault.Errorf(fault.ErrData, "the evidence %s = %v is outside the site's support, which is from %v to %v",
			s.Name, x, unbound(s.Lo), unbound(s.Hi))
	}
	return nil
}

// covers reports whether training met values like x.
func (s *Site) covers(x float64) bool {
	_, isAtom := slices.BinarySearch(s.Atoms, x)
	return isAtom || s.Scale != nil && s.Scale.covers(x)
}

// check vets a site that may have come from a file.
func (s *Site) check() error {
	switch {
	case s.Role != Latent && s.Role != Derived && s.Role != Observed:
		return errors.Errorf("%s has the unknown role %q", s.Name, s.Role)
	case len(s.Atoms) == 0 && s.Scale == nil, s.Ordered && s.Scale != nil, s.Lo > s.Hi:
		return errors.Errorf("%s has no consistent set of values", s.Name)
	case !ascending(s.Atoms), s.Scale != nil && (len(s.Scale) != knots || !ascending(s.Scale)):
		return errors.Errorf("%s needs atoms in ascending order, and either no scale or %d ascending knots", s.Name, knots)
	}
	return nil
}

func ascending(xs []float64) bool {
	for i := 1; i < len(xs); i++ {
		if !(xs[i-1] < xs[i]) {
			return false
		}
	}
	return true
}

func unbound(x float64) float64 {
	if math.Abs(x) == math.MaxFloat64 {
		return x * math.Inf(1)
	}
	return x
}

func count(b bool) int {
	if b {
		return 1
	}
	return 0
}
