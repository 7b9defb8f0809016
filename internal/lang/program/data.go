package program

import (
	"maps"
	"slices"

	"github.com/metappl/metappl/internal/base/label"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/datafile"
	"github.com/metappl/metappl/internal/lang/lower"
	"github.com/metappl/metappl/internal/lang/syntax"
)

// knownLevels is levels that are settled before the data are seen.
type knownLevels struct {
	labels []string
	// closed refuses other labels in a fit. A prediction always takes them for new groups.
	closed bool
}

// read returns p's input with those of the declared names that data has.
func (p *Program) read(data map[string]any, predicting bool) (in lower.Input, err error) {
	tensors, columns := make(map[string]*lower.Tensor, len(p.dataNames)), map[string]*datafile.Category(nil)
	if p.categories != nil {
		columns = map[string]*datafile.Category{}
	}
	for _, s := range p.input.Statements {
		if s.Kind != syntax.Data || p.kept[s.Target.Name] != nil {
			continue
		}
		name := s.Target.Name
		switch value, ok := data[name]; {
		case !ok:
		case s.Type == syntax.Category:
			columns[name], err = datafile.ReadCategory(name, value, p.known[p.categories.groupOf[name]].labels, s.Gaps)
		case s.Type == syntax.Date:
			var shape []int
			var days []float64
			shape, days, err = datafile.ReadDates(name, value, s.Gaps)
			tensors[name] = lower.TensorOf(shape, days)
		case s.Gaps:
			tensors[name], err = lower.NewTensorWithGaps(name, datafile.WithGaps(value))
		default:
			tensors[name], err = lower.NewTensor(name, value)
		}
		if err != nil {
			return in, err
		}
	}
	in = p.input
	in.Data = p.withKept(tensors)
	in.Levels, err = p.code(columns, in.Data, predicting)
	return in, err
}

// code settles the levels of the categories, and puts their codes among the tensors.
func (p *Program) code(columns map[string]*datafile.Category, tensors map[string]*lower.Tensor, predicting bool) (
	map[string][]string, error) {
	if p.categories == nil {
		return nil, nil
	}
	levels := map[string][]string{}
	for _, first := range slices.Sorted(maps.Keys(p.categories.groups)) {
		group := p.categories.groups[first]
		var present []*datafile.Category
		for _, name := range group {
			if columns[name] != nil {
				present = append(present, columns[name])
			}
		}
		known := p.known[first]
		if present == nil && known.labels == nil {
			continue
		}
		// A table with a row for each level, whose columns the codes index, gives the order itself.
		listing := slices.IndexFunc(present, func(c *datafile.Category) bool { return len(c.Labels) == len(c.Cells) })
		inOrder := listing >= 0 && p.categories.ordersData[first]
		if inOrder {
			present[0], present[listing] = present[listing], present[0]
		}
		coding := datafile.Coding{Levels: known.labels, Closed: known.closed && !predicting}
		if err := coding.Extend(inOrder, present...); err != nil {
			return nil, err
		}
		if known.labels != nil && len(coding.Levels) > len(known.labels) && p.categories.inIndex[first] {
			return nil, fault.Errorf(fault.ErrData, "%s has the unseen level %.40q, which would move the other elements of an array "+
				"whose index is computed from levels(%[1]s): give that array two indices, or fit with WithLevels",
				first, coding.Levels[len(known.labels)])
		}
		for _, name := range group {
			levels[name] = coding.Levels
			if c := columns[name]; c != nil {
				tensors[name] = lower.TensorOf(c.Shape, coding.Codes(c))
			}
		}
	}
	return levels, nil
}

// Levels returns a category's labels, which the caller must not change, or nil if they are not known.
func (p *Program) Levels(name string) []string {
	if p == nil || p.categories == nil {
		return nil
	}
	if labels, ok := p.input.Levels[name]; ok {
		return labels
	}
	return p.known[p.categories.groupOf[name]].labels
}

// WithLevels returns p with the labels of a category given, in the order of their codes.
func (p *Program) WithLevels(name string, labels []string) (*Program, error) {
	if err := p.usable(); err != nil {
		return nil, err
	}
	if p.categories == nil || p.categories.groupOf[name] == "" {
		return nil, fault.Errorf(fault.ErrModel, "the program declares no data %.80s with \": category\"", name)
	}
	labels = slices.Clone(labels)
	for i, label := range labels {
		labels[i] = datafile.Label(label)
	}
	if len(labels) == 0 || len(slices.Compact(slices.Sorted(slices.Values(labels)))) < len(labels) {
		return nil, fault.Errorf(fault.ErrData, "the levels of %.80s must be distinct, and at least one", name)
	}
	known := map[string]knownLevels{}
	maps.Copy(known, p.known)
	known[p.categories.groupOf[name]] = knownLevels{labels, true}
	return p.recoded(known)
}

// AsFitted returns p with the codes that its categories had in a fit, and with any other label
// as a new level after those. If the fit's levels are not known they are taken to be p's.
func (p *Program) AsFitted(fit *label.Set) (*Program, error) {
	if p == nil || p.categories == nil {
		return p, nil
	}
	known := map[string]knownLevels{}
	for first := range p.categories.groups {
		known[first] = knownLevels{labels: p.Levels(first)}
		if labels := fit.Of(first); labels != nil {
			known[first] = knownLevels{labels: labels}
		}
	}
	return p.recoded(known)
}

// recoded returns p with those levels known, and with the data that it has coded by them.
func (p Program) recoded(known map[string]knownLevels) (_ *Program, err error) {
	p.known = known
	if p.input.Data == nil {
		return &p, nil
	}
	columns, tensors := map[string]*datafile.Category{}, maps.Clone(p.input.Data)
	for name, labels := range p.input.Levels {
		if t := tensors[name]; t != nil {
			columns[name] = datafile.Coded(name, t.Shape(), t.Cells(), labels)
		}
	}
	levels, err := p.code(columns, tensors, false)
	if err != nil {
		return nil, err
	}
	if maps.EqualFunc(levels, p.input.Levels, slices.Equal) {
		return &p, nil
	}
	for first, group := range p.categories.groups {
		old := p.input.Levels[first]
		if p.categories.ordersData[first] && !slices.Equal(old, levels[first][:min(len(old), len(levels[first]))]) {
			return nil, fault.Errorf(fault.ErrData, "the codes of %s index other data, and its levels must now be in another order: "+
				"call WithLevels before Bind, and give those data in that order", group[0])
		}
	}
	p.input.Data, p.input.Levels = tensors, levels
	return p.lowered()
}

// byCodes returns values under the names that their aliases stand for.
func byCodes(values map[string]float64, labels *label.Set) (map[string]float64, error) {
	if labels == nil || values == nil {
		return values, nil
	}
	named := make(map[string]float64, len(values))
	for _, alias := range slices.Sorted(maps.Keys(values)) {
		name := labels.Resolve(alias)
		if _, twice := named[name]; twice {
			return nil, fault.Errorf(fault.ErrData, "cannot condition on %s under two names", labels.Alias(name))
		}
		named[name] = values[alias]
	}
	return named, nil
}

// Values returns the numbers that a name of the data stands for, which the caller must not change.
func (p *Program) Values(name string) []float64 {
	if p == nil || p.input.Data[name] == nil {
		return nil
	}
	return p.input.Data[name].Cells()
}
