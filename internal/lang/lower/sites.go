package lower

import (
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
		if s.Kind == syntax.For {
			n.hasLoop = true
		} else if s.Kind == syntax.Data {
			n.data[s.Target.Name] = true
		}
	}
	if n.hasLoop {
		for _, s := range program {
			if s.Kind != syntax.For && s.Target != nil {
				n.taken[s.Target.Name] = 1
			}
		}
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

func (n *siteNamer) block(block []*syntax.Stmt, counters []string) {
	for _, s := range block {
		switch {
		case s.Kind == syntax.For:
			n.block(s.Body, append(counters, s.Target.Name))
		case s.Kind == syntax.Observe:
			if n.observations++; n.claim(s.Value, counters) {
				n.sites[s] = site{s.Value.Name, true}
			} else {
				n.sites[s] = site{base: "obs." + strconv.Itoa(n.observations)}
			}
		case s.Kind == syntax.Sample && len(counters) > 0 && len(s.Target.Args) == 0:
			base := s.Target.Name
			if n.taken[base]++; n.taken[base] > 1 {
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
		if !slices.ContainsFunc(e.Args, func(index *syntax.Expr) bool { _, ok := offsetFrom(counter, index); return ok }) {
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
