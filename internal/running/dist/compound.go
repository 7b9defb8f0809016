package dist

import (
	"strings"

	"github.com/pkg/errors"
)

// A compound family is made of others, as a truncation or a mixture is. Its number spells out
// its structure in prefix order, a code of six bits at a time from the lowest. So it is a plain
// value that every pass can carry and compare, and it needs no table.
//
// Its parameters are its own, and then those of each part in turn. The scalar functions choose
// among the compounds by a switch, since a call through a table would put their parameters on
// the heap.

const (
	codeBits  = 6
	codeMask  = 1<<codeBits - 1
	mostCodes = 64 / codeBits
	// A count takes two codes.
	countMask = 1<<(2*codeBits) - 1
)

// Wrapper is a way to make a family from others.
type Wrapper uint8

// The wrappers. A family without parts has the Wrapper 0.
const (
	// Truncated has a lower and an upper bound, which are included and may be infinite. An improper
	// family is only restricted to them.
	Truncated Wrapper = firstWrapper + iota
	// BoundedBelow, BoundedAbove and BoundedBoth are Truncated for a latent. They promise that
	// those bounds are finite and are the ends of the support, which Family.Bounds then reports.
	BoundedBelow
	BoundedAbove
	BoundedBoth
	// Censored has a lower and an upper bound, each of which takes the mass beyond it.
	Censored
	// Least has a number of draws from a continuous family, and is the least of them.
	Least
	// LowerTail and UpperTail are no distributions: the log density of one is its part's LogCDF
	// or LogSurvival, with the gradients and the column forms that any log density has.
	LowerTail
	UpperTail
	// alike is a mixture of a count of members of one family, and unlike one of a list of families.
	alike
	unlike

	firstWrapper = codeMask - 9
)

// Part is a family with the number of its parameters, which a Categorical does not tell.
type Part struct {
	Family Family
	Arity  int
}

var errTooCompound = errors.New("the distribution has too many parts: it may have 4,095 of one kind, or about 8 of different kinds")

// spelling is the codes of a family that is being made.
type spelling struct {
	bits  Family
	codes int
}

func (s *spelling) add(bits Family, codes int) {
	s.bits, s.codes = s.bits|bits<<(codeBits*s.codes), s.codes+codes
}

func (s *spelling) addCount(n int) {
	s.add(Family(n), 2)
	if n > countMask {
		s.codes += mostCodes
	}
}

func (s *spelling) addPart(p Part) {
	if p.Family == Categorical {
		s.add(Categorical, 1)
		s.addCount(p.Arity)
		return
	}
	_, codes := decode(p.Family)
	s.add(p.Family, codes)
}

func (s *spelling) family() (Family, error) {
	if s.codes > mostCodes {
		return 0, errTooCompound
	}
	return s.bits, nil
}

// Wrap returns a family made from another. It fails only if that is too deeply nested.
func Wrap(w Wrapper, base Part) (Family, error) {
	s := spelling{Family(w), 1}
	s.addPart(base)
	return s.family()
}

// Mixture returns the family of mixtures of one or more parts. Its own parameters are a weight
// for each, and they must sum to 1.
func Mixture(parts []Part) (Family, error) {
	s, same := spelling{Family(alike), 1}, true
	for _, p := range parts {
		same = same && p == parts[0]
	}
	if same {
		s.addCount(len(parts))
		s.addPart(parts[0])
		return s.family()
	}
	s.bits = Family(unlike)
	s.add(Family(len(parts)), 1)
	for _, p := range parts {
		s.addPart(p)
	}
	return s.family()
}

// decode returns the family that some bits start with, and the number of its codes.
func decode(bits Family) (p Part, codes int) {
	switch code := bits & codeMask; {
	case code == Categorical:
		return Part{Categorical, int(bits >> codeBits & countMask)}, 3
	case code < firstWrapper:
		return Part{code, len(laws[code].params)}, 1
	case Wrapper(code) == alike:
		p, codes = decode(bits >> (3 * codeBits))
		p.Arity, codes = bits.own()*(1+p.Arity), 3+codes
	case Wrapper(code) == unlike:
		codes = 2
		for range bits.own() {
			inner, length := decode(bits >> (codeBits * codes))
			p.Arity, codes = p.Arity+1+inner.Arity, codes+length
		}
	default:
		p, codes = decode(bits >> codeBits)
		p.Arity, codes = p.Arity+bits.own(), 1+codes
	}
	p.Family = bits & (1<<(codeBits*codes) - 1)
	return p, codes
}

// Compound reports whether the family is made of others.
func (f Family) Compound() bool { return f >= firstWrapper }

// Wrapper returns how the family is made of others. It is Truncated for every truncation.
func (f Family) Wrapper() Wrapper {
	switch w := Wrapper(f & codeMask); {
	case !f.Compound():
		return 0
	case w <= BoundedBoth:
		return Truncated
	case w == unlike:
		return alike
	default:
		return w
	}
}

// Mixes is the Wrapper of every mixture. Mixture makes one, and not Wrap.
const Mixes = alike

// Rewrapped returns a compound other than a mixture with another wrapper around its part.
func (f Family) Rewrapped(w Wrapper) Family { return f&^codeMask | Family(w) }

// own returns the number of parameters that a compound has before those of its parts.
func (f Family) own() int {
	switch Wrapper(f & codeMask) {
	case alike:
		return int(f >> codeBits & countMask)
	case unlike:
		return int(f >> codeBits & codeMask)
	case Least:
		return 1
	case LowerTail, UpperTail:
		return 0
	}
	return 2
}

// base returns the one part of a compound other than a mixture.
func (f Family) base() Family {
	p, _ := decode(f >> codeBits)
	return p.Family
}

// Component is a part of a compound, which has the parameters From up to To. It is a cursor:
//
//	for c := f.Parts(); c.Exists(); c.Next()
type Component struct {
	Family   Family
	Index    int
	From, To int

	count int
	rest  Family // the codes of the next part
	alike bool
}

// Parts returns the first part of a compound.
func (f Family) Parts() Component {
	c := Component{Index: -1, To: f.own(), count: 1, rest: f >> codeBits}
	switch Wrapper(f & codeMask) {
	case alike:
		c.count, c.rest, c.alike = c.To, f>>(3*codeBits), true
	case unlike:
		c.count, c.rest = c.To, f>>(2*codeBits)
	}
	c.Next()
	return c
}

// Exists reports whether the cursor has not passed the last part.
func (c *Component) Exists() bool { return c.Index < c.count }

// Next moves to the next part.
func (c *Component) Next() {
	c.Index++
	if !c.Exists() {
		return
	}
	p, codes := decode(c.rest)
	c.Family, c.From, c.To = p.Family, c.To, c.To+p.Arity
	if !c.alike {
		c.rest >>= codeBits * codes
	}
}

// of returns a part's share of a list that has an element for each parameter, or nil if the list is shorter.
func (c *Component) of(p []float64) []float64 { return rest(p[:min(c.To, len(p))], c.From) }

// rest returns a list without its first few elements, or nil if it has no others.
func rest(p []float64, from int) []float64 {
	if from >= len(p) {
		return nil
	}
	return p[from:]
}

// all reports whether a property holds of every part of a compound.
func (f Family) all(holds func(Family) bool) bool {
	for c := f.Parts(); c.Exists(); c.Next() {
		if !holds(c.Family) {
			return false
		}
		if c.alike {
			break
		}
	}
	return true
}

var wrapperNames = map[Wrapper]string{
	Truncated: "truncated", Censored: "censored", Least: "least", LowerTail: "logcdf", UpperTail: "logccdf", Mixes: "mixture",
}

// compoundName returns a name such as "truncated(normal)".
func (f Family) compoundName() string {
	var names []string
	f.all(func(part Family) bool {
		names = append(names, part.String())
		return true
	})
	return wrapperNames[f.Wrapper()] + "(" + strings.Join(names, ", ") + ")"
}

// Format returns the model text of a member of the family, given that of its parameters.
func (f Family) Format(p []string) string {
	list := func(items []string) string { return strings.Join(items, ", ") }
	if !f.Compound() || len(p) != f.Arity() {
		return f.String() + "(" + list(p) + ")"
	}
	var parts []string
	for c := f.Parts(); c.Exists(); c.Next() {
		parts = append(parts, c.Family.Format(p[c.From:c.To]))
	}
	if f.Wrapper() == Mixes {
		return "mixture([" + list(p[:f.own()]) + "], [" + list(parts) + "])"
	}
	return wrapperNames[f.Wrapper()] + "(" + list(append(parts, p[:f.own()]...)) + ")"
}

// FormatLogProb returns the model text of the log density at x.
func (f Family) FormatLogProb(p []string, x string) string {
	if f.isTail() {
		return wrapperNames[f.Wrapper()] + "(" + f.base().Format(p) + ", " + x + ")"
	}
	return "logpdf(" + f.Format(p) + ", " + x + ")"
}

func (f Family) isTail() bool { return f.Wrapper() == LowerTail || f.Wrapper() == UpperTail }
