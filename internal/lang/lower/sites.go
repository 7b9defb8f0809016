package lower

import (
	"maps"
	"slices"
	"strconv"

	"github.com/metappl/metappl/internal/lang/syntax"
)

// site says how the draws or observations of a statement are named when the
// statement itself does not say.
type site struct {
	base string
	// ofData means that the observed element's own indices follow base, and
	// not the enclosing counters.
	ofData bool
}

// nameSites names observations, and latents that are local to a loop. An
// observation of y[i] is named after that element if that makes the name
// unique, and otherwise obs.1, obs.2 and so on by its place in the text. A local
// latent keeps its name, with .2, .3 and so on added if the name is taken.
func nameSites(program []*syntax.Stmt) map[*syntax.Stmt]site {
	n := siteNamer{sites: map[*syntax.Stmt]site{}, taken: map[string]int{}, data: map[string]bool{}, claimed: map[string]bool{}}
	for _, s := range program {
		if s.Kind == syntax.For || s.Kind == syntax.Branch {
			n.hasLoop = true
		} else if s.Kind == syntax.Data {
			n.data[s.Target.Name] = true
		}
	}
	if n.hasLoop {
		n.reserve(program)
		syntax.Walk(program, func(s *syntax.Stmt) {
			if s.Target != nil && len(s.Target.Args) > 0 {
				n.taken[s.Target.Name] = 1
			}
		})
	}
	n.block(program, nil)
	return n.sites
}

type siteNamer struct {
	sites         map[*syntax.Stmt]site
	taken         map[string]int
	data, claimed map[string]bool
	observations  int
	hasLoop       bool
}

// reserve takes the names that a block defines outside loops.
func (n *siteNamer) reserve(block []*syntax.Stmt) {
	for _, s := range block {
		if s.Kind == syntax.Branch {
			n.reserve(s.Body)
			n.reserve(s.Else)
		} else if s.Kind != syntax.For && s.Target != nil {
			n.taken[s.Target.Name] = 1
		}
	}
}

// branch names the arms of an if. A pass takes only one, so a statement of the second
// may share the name of its like in the first.
func (n *siteNamer) branch(s *syntax.Stmt, counters []string) {
	n.block(s.Body, counters)
	taken := map[string]site{}
	for _, first := range directly(s.Body) {
		if named, ok := n.sites[first]; ok && (named.ofData || first.Kind == syntax.Sample) {
			taken[likeness(first)] = named
		}
	}
	n.share(s.Else, taken)
	n.block(s.Else, counters)
}

// share gives each name that is free to the first statement of its likeness that a
// pass through the block can meet.
func (n *siteNamer) share(block []*syntax.Stmt, free map[string]site) {
	for _, s := range block {
		switch named, ok := free[likeness(s)]; {
		case s.Kind == syntax.Branch:
			other := maps.Clone(free)
			n.share(s.Body, free)
			n.share(s.Else, other)
			maps.DeleteFunc(free, func(key string, _ site) bool { _, left := other[key]; return !left })
		case ok:
			n.sites[s] = named
			delete(free, likeness(s))
		}
	}
}

// directly returns the statements of a block and of its ifs, but not of its loops.
func directly(block []*syntax.Stmt) (all []*syntax.Stmt) {
	for _, s := range block {
		all = append(all, s)
		if s.Kind == syntax.Branch {
			all = append(append(all, directly(s.Body)...), directly(s.Else)...)
		}
	}
	return all
}

// likeness returns the text of what a statement observes or draws.
func likeness(s *syntax.Stmt) string {
	switch s.Kind {
	case syntax.Observe:
		return "obs " + s.Value.String()
	case syntax.Sample:
		return s.Target.String()
	}
	return ""
}

func (n *siteNamer) block(block []*syntax.Stmt, counters []string) {
	for _, s := range block {
		_, shared := n.sites[s]
		if s.Kind == syntax.Observe {
			n.observations++
		}
		switch {
		case shared:
		case s.Kind == syntax.For:
			n.block(s.Body, append(counters, s.Target.Name))
		case s.Kind == syntax.Branch:
			n.branch(s, counters)
		case s.Kind == syntax.Observe && n.claim(s.Value, counters):
			n.sites[s] = site{s.Value.Name, true}
		case s.Kind == syntax.Observe:
			n.sites[s] = site{base: "obs." + strconv.Itoa(n.observations)}
		case s.Kind == syntax.Sample && len(counters) > 0 && len(s.Target.Args) == 0:
			base := s.Target.Name
			n.taken[base]++
			if n.taken[base] > 1 {
				base += "." + strconv.Itoa(n.taken[base])
			}
			n.sites[s] = site{base: base}
		}
	}
}

// claim reports whether e is an element of data that differs in every pass and
// that no earlier observation can be named after.
func (n *siteNamer) claim(e *syntax.Expr, counters []string) bool {
	if e.Kind != syntax.Ref || !n.data[e.Name] || n.claimed[e.Name] {
		return false
	}
	for _, counter := range counters {
		if e.Stepping(counter) < 0 {
			return false
		}
	}
	// Single elements, such as y[0] and y[1], do not exclude each other.
	whole, part := e.Name, e.Name+"[]"
	if len(e.Args) > 0 && !slices.ContainsFunc(e.Args, func(index *syntax.Expr) bool { return index.Kind != syntax.Number }) {
		whole, n.claimed[part] = e.String(), true
	} else if n.claimed[part] {
		return false
	}
	free := !n.claimed[whole]
	n.claimed[whole] = true
	return free
}
