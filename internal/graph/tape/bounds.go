package tape

import (
	"math"

	"github.com/metappl/metappl/internal/graph/interval"
	"github.com/metappl/metappl/internal/graph/ir"
)

// Bounds holds, for some sites, a range of all their results.
type Bounds map[*Site]interval.Range

// Range returns a range of a site's results, and adds it to known. That must begin with
// the sites of the latents. Nothing is known of a site that reads itself.
func (t *Tape) Range(s *Site, known Bounds) interval.Range { return t.rangeAt(s, known, 0) }

func (t *Tape) rangeAt(s *Site, known Bounds, depth int) interval.Range {
	if r, ok := known[s]; ok {
		return r
	}
	known[s] = interval.Any
	if depth > mostDepth {
		return interval.Any
	}
	if s.Op != ir.Sum {
		args := make([]interval.Range, s.arity)
		for k := range args {
			args[k] = t.union(s.args[k:], s.arity, known, depth)
		}
		known[s] = decided(s, args)
	} else if r := t.union(s.args, 1, known, depth); r.Lo >= 0 {
		r.Hi = math.Inf(1)
		known[s] = r
	}
	return known[s]
}

// union returns a range of every so many values.
func (t *Tape) union(values []Value, stride int, known Bounds, depth int) interval.Range {
	r, last := interval.Of(), int32(0)
	for k := 0; k < len(values); k += stride {
		if v := values[k]; v.Known() {
			r = r.Union(interval.Of(v.X))
		} else if v.site != last {
			r, last = r.Union(t.rangeAt(t.sites[v.site], known, depth+1)), v.site
		}
	}
	return r
}

// decided is interval.Command, but also knows a test whose ranges leave it one result.
func decided(s *Site, args []interval.Range) interval.Range {
	if s.Op == ir.Call {
		switch a, b := args[0], args[len(args)-1]; s.Proc.Name {
		case "not", "&&", "||": // whose arguments are 0 or 1 here, and which are monotone in them
			if a.Lo >= 0 && b.Lo >= 0 && !a.NaN && !b.NaN {
				return interval.Of(s.Proc.Eval(a.Lo, b.Lo), s.Proc.Eval(a.Hi, b.Hi))
			}
		case "<", "<=", ">", ">=":
			if !a.NaN && !b.NaN {
				return interval.Of(s.Proc.Eval(a.Lo, b.Hi), s.Proc.Eval(a.Hi, b.Lo))
			}
		}
	}
	return interval.Command(s.Op, s.Proc, s.Family, args)
}
