package program

import (
	"reflect"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/syntax"
)

// Summary is a value that is computed from the rows of the data together, such as a
// column's mean or its first element.
type Summary struct {
	// Name is empty for a reduction that stands within a larger command.
	Name string
	Pos  fault.Pos
}

// ChangedSummaries returns the summaries that the model uses, and that read data
// which differ between p's and the given ones.
func (p *Program) ChangedSummaries(data map[string]any) []Summary {
	other, err := p.read(data, true)
	if err != nil || data == nil || p.input.Data == nil {
		return nil
	}
	f := summaryFinder{
		random: p.randomNames(), reach: map[string]reach{},
		used: map[string]bool{}, counters: map[string]bool{}, reducers: map[string]bool{},
	}
	for name, t := range other.Data {
		if len(t.Shape()) > 0 && !reflect.DeepEqual(t, p.input.Data[name]) {
			f.reach[name] = ownRow
		}
	}
	f.block(p.input.Statements)
	return slices.DeleteFunc(f.found, func(s Summary) bool { return s.Name != "" && !f.used[s.Name] })
}

// reach says how a value depends on the changed columns. A value has the greatest reach of its parts.
type reach uint8

const (
	noRows  reach = iota
	allRows       // it is a summary
	ownRow        // it belongs to a row, or has an element for each
)

type summaryFinder struct {
	reach map[string]reach
	// The names that depend on a latent, that something other than a summary reads, that count the
	// passes of the enclosing loops, and of the functions that reduce an array.
	random, used, counters, reducers map[string]bool
	found                            []Summary
}

func (f *summaryFinder) block(block []*syntax.Stmt) {
	for _, s := range block {
		switch s.Kind {
		case syntax.Define:
			f.define(s.Function)
		case syntax.For:
			f.counters[s.Target.Name] = true
			f.block(s.Body)
			delete(f.counters, s.Target.Name)
		default:
			f.command(s)
			f.block(s.Body)
			f.block(s.Else)
		}
	}
}

func (f *summaryFinder) define(fn *syntax.Function) {
	note := func(e *syntax.Expr) {
		f.reducers[fn.Name] = f.reducers[fn.Name] || isReduction(e) || e.Kind == syntax.Call && f.reducers[e.Name]
	}
	fn.Result.Walk(note)
	syntax.Walk(fn.Body, func(s *syntax.Stmt) { s.Value.Walk(note) })
}

func (f *summaryFinder) command(s *syntax.Stmt) {
	before := len(f.found)
	own := max(f.reachOf(s.Dist), f.reachOf(s.Value))
	if s.Kind == syntax.Assign && !f.random[s.Target.Name] {
		name, public := s.Target.Name, len(f.counters) == 0 || len(s.Target.Args) > 0
		if own == allRows && public {
			// The name stands for the reductions within it.
			f.found = f.found[:before]
			if f.reach[name] != allRows {
				f.found, f.reach[name] = append(f.found, Summary{name, s.Pos}), allRows
			}
			return
		}
		f.reach[name] = own
	}
	for _, root := range []*syntax.Expr{s.Dist, s.Value} {
		root.Walk(func(e *syntax.Expr) { f.used[e.Name] = f.used[e.Name] || e.Kind == syntax.Ref })
	}
}

func isReduction(e *syntax.Expr) bool {
	return e.Kind == syntax.Sum || e.Kind == syntax.Call && len(e.Args) == 1 &&
		slices.Contains([]string{"sum", "prod", "mean", "sd", "min", "max", "logsumexp"}, e.Name)
}

// reachOf also records the reductions in e that are summaries. e may be nil.
func (f *summaryFinder) reachOf(e *syntax.Expr) (greatest reach) {
	// A long sum is a tree as deep as it has terms, so the first operand is reached by a loop.
	for ; e != nil && e.IsBinary(); e = e.Args[0] {
		greatest = max(greatest, f.reachOf(e.Args[1]))
	}
	switch {
	case e == nil || e.Kind == syntax.Call && (e.Name == "len" || e.Name == "levels"):
		return greatest
	case e.Kind == syntax.Ref && f.reach[e.Name] == ownRow && len(e.Args) > 0 && !reads(e.Args[0], f.counters):
		return max(greatest, allRows) // a row that is picked once and for all
	case e.Kind == syntax.Ref:
		greatest = max(greatest, f.reach[e.Name])
	case (isReduction(e) || e.Kind == syntax.Call && f.reducers[e.Name]) && !reads(e, f.random) && f.spansRows(e):
		f.found = append(f.found, Summary{Pos: e.Pos})
		if isReduction(e) {
			return max(greatest, allRows)
		}
		return ownRow
	case e.Kind == syntax.Each || e.Kind == syntax.Sum:
		f.counters[e.Name] = true
		defer delete(f.counters, e.Name)
	}
	for _, arg := range e.Args {
		greatest = max(greatest, f.reachOf(arg))
	}
	return greatest
}

// spansRows reports whether a reduction reads changed rows, none of which an enclosing loop picks.
func (f *summaryFinder) spansRows(e *syntax.Expr) bool {
	var rows, picked bool
	e.Walk(func(e *syntax.Expr) {
		switch {
		case e.Kind == syntax.Sum || e.Kind == syntax.Each:
			picked = picked || reads(e.Args[1], f.counters) || reads(e.Args[2], f.counters)
		case e.Kind == syntax.Ref && f.reach[e.Name] == ownRow:
			rows, picked = true, picked || len(e.Args) > 0 && reads(e.Args[0], f.counters)
		}
	})
	return rows && !picked
}
