package simulate

import (
	"maps"

	"github.com/metappl/metappl/internal/lang/syntax"
)

// Roles says what a program's text does with each name of its data.
type Roles struct {
	// Observed holds the data that observations score. Of an observed expression, that
	// is the first data that it mentions.
	Observed map[string]bool
	// Read holds the data that a distribution's parameters, or the rest of an observed
	// expression, depend on.
	Read map[string]bool
	// Indices holds the data that an index depends on, and Bounds those of a loop's range.
	Indices, Bounds map[string]bool

	// subjects gives the data that each observation scores.
	subjects map[*syntax.Stmt]string
	// sources lists the data that each name depends on, without indices and lengths.
	sources map[string][]string
}

// RolesOf reads a checked program.
func RolesOf(statements []*syntax.Stmt) Roles {
	r := Roles{
		Observed: map[string]bool{}, Read: map[string]bool{}, Indices: map[string]bool{}, Bounds: map[string]bool{},
		subjects: map[*syntax.Stmt]string{}, sources: map[string][]string{},
	}
	syntax.Walk(statements, func(s *syntax.Stmt) {
		mark(r.Read, r.mentions(s.Dist))
		mark(r.Bounds, append(r.mentions(s.From), r.mentions(s.To)...))
		r.mentions(s.Target)
		value := r.mentions(s.Value)
		switch {
		case s.Kind == syntax.Data:
			r.sources[s.Target.Name] = []string{s.Target.Name}
		case s.Kind == syntax.Branch || s.Kind == syntax.For:
			mark(r.Read, value)
		case s.Kind == syntax.Assign:
			r.sources[s.Target.Name] = atMostTwice(append(r.sources[s.Target.Name], value...))
		case s.Dist != nil && value != nil:
			r.Observed[value[0]], r.subjects[s] = true, value[0]
			mark(r.Read, value[1:])
		}
	})
	return r
}

func mark(set map[string]bool, names []string) {
	for _, name := range names {
		set[name] = true
	}
}

// atMostTwice keeps lists short, and still shows which names are repeated.
func atMostTwice(names []string) (kept []string) {
	seen := map[string]int{}
	for _, name := range names {
		seen[name]++
		if seen[name] <= 2 {
			kept = append(kept, name)
		}
	}
	return kept
}

// mentions lists from left to right the data whose values e uses, and notes those in its
// indices and ranges.
func (r *Roles) mentions(e *syntax.Expr) (names []string) {
	switch {
	case e == nil, e.Kind == syntax.Call && e.Name == "len":
	case e.Kind == syntax.Ref:
		for _, index := range e.Args {
			mark(r.Indices, r.mentions(index))
		}
		return append(names, r.sources[e.Name]...)
	case e.Kind == syntax.Sum || e.Kind == syntax.Each:
		mark(r.Bounds, append(r.mentions(e.Args[1]), r.mentions(e.Args[2])...))
		return r.mentions(e.Args[0])
	case e.IsBinary():
		first, links := e.Spine(nil)
		names = r.mentions(first)
		for i := len(links) - 1; i >= 0; i-- {
			names = append(names, r.mentions(links[i].Args[1])...)
		}
	default:
		for _, arg := range e.Args {
			names = append(names, r.mentions(arg)...)
		}
	}
	return names
}

// lagged returns the data that are observed, and used elsewhere too.
func (r *Roles) lagged() map[string]bool {
	lagged := maps.Clone(r.Observed)
	maps.DeleteFunc(lagged, func(name string, _ bool) bool { return !r.Read[name] && !r.Indices[name] })
	return lagged
}
