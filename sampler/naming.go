package sampler

import (
	"slices"
	"strings"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/label"
	"github.com/metappl/metappl/internal/graph/ir"
)

// naming says what the indices in the names of some draws mean.
type naming struct {
	// first is the index of an array's first element: 0, or 1 for Stan.
	first  int
	labels *label.Set
}

func namingOf(g *ir.Graph) naming {
	if g.FromOne {
		return naming{1, g.Labels}
	}
	return naming{0, g.Labels}
}

// CountsFromOne reports whether the first element of an array is named theta[1], as
// it is in the draws of a Stan program, and not theta[0].
func (d *Draws) CountsFromOne() bool { return d.orEmpty().first == 1 }

// Levels returns the labels of a category of the program's data, by code, or nil.
func (d *Draws) Levels(category string) []string {
	return slices.Clone(d.orEmpty().labels.Of(category))
}

// Label returns a variable's name with labels in place of the codes of categories:
// effect["Boston"] for effect[3]. Var takes either. Other names stay as they are.
func (d *Draws) Label(name string) string { return d.orEmpty().labels.Alias(name) }

// Name returns the name under which Names lists the variable.
func (v Variable) Name() string { return v.name }

// Label returns Name, with labels in place of the codes of categories.
func (v Variable) Label() string { return v.draws.Label(v.name) }

// Array returns the elements of a vector, or of a row such as "L[1]", in order. It
// is an error if one is lacking before the last.
func (d *Draws) Array(name string) ([]Variable, error) {
	d = d.orEmpty()
	prefix, length := d.labels.Resolve(name)+"[", 0
	for _, listed := range d.namesOf(ir.Base(name)) {
		if !strings.HasPrefix(listed, prefix) {
			continue
		}
		_, indices := label.Split("row" + listed[len(prefix)-1:])
		if len(indices) > 1 {
			return nil, errors.Errorf("%s has more than one dimension: ask for a row, such as %s[%d]", name, name, d.first)
		} else if len(indices) == 1 {
			length = max(length, indices[0]+1-d.first)
		}
	}
	var elements []Variable
	for i := 0; ; i++ {
		element := label.Join(prefix[:len(prefix)-1], []int{i}, d.first)
		v, found, err := d.lookup(element)
		switch {
		case err != nil:
			return nil, err
		case found: // Names leaves out the elements that are constant.
			elements = append(elements, v)
		case i < length:
			return nil, errors.Wrapf(ErrNoVariable, "%s has a hole at %s: take its elements with Var", name, element)
		case i == 0:
			return nil, errors.Wrapf(ErrNoVariable, "%q is not an array among %v", name, d.sampleOfNames())
		default:
			return elements, nil
		}
	}
}

// namesOf returns some of Names, among which are all the elements of one array.
func (d *Draws) namesOf(base string) []string {
	names, arrays := d.Outline(len(d.names))
	if slices.Contains(arrays, base) {
		return d.Names()
	}
	return names
}

// renumbered returns the name that these draws have for an element whose indices count from first.
func (n naming) renumbered(name string, first int) string {
	if first == n.first {
		return name
	}
	base, indices := label.Split(name)
	return label.Join(base, indices, n.first-first)
}

// ofNewGroup reports whether an element belongs to a level that a fit did not have.
func (n naming) ofNewGroup(name string, fit naming) bool {
	if n.labels == nil {
		return false
	}
	base, indices := label.Split(name)
	for dimension, index := range indices {
		if levels := fit.labels.Of(n.labels.Axis(base, dimension)); levels != nil && index >= len(levels) {
			return true
		}
	}
	return false
}

// startsAtOne reports whether draws from elsewhere have the element after one whose indices are all 0,
// as they do if they count from 1 and were read as counting from 0.
func (d *Draws) startsAtOne(name string) bool {
	base, indices := label.Split(name)
	if _, fromFile := d.derived.(*storedDerived); !fromFile || d.fingerprints() != (fingerprints{}) ||
		d.first != 0 || len(indices) == 0 || slices.Max(indices) > 0 {
		return false
	}
	next := label.Join(base, indices, 1)
	_, found := d.find(next)
	_, withCommas := d.find(strings.ReplaceAll(next, "][", ","))
	return found || withCommas
}
