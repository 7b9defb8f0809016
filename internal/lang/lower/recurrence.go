package lower

import (
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/syntax"
)

// A loop whose passes depend on each other is lowered once for all passes, as a
// plate is. A read of an element that a later statement defines becomes a Recall,
// which gets its sources when the loop ends.
//
// That is an attempt. If anything is amiss, or a pass needs to know what only the
// earlier passes can tell it, such as the length of an array that is growing, the
// program is lowered again with the loop unrolled. So every error is found and
// worded by the one plain interpreter.

// errIrregular ends an attempt. No user sees it.
var errIrregular = errors.New("the loop must be unrolled")

// recurrence is the outermost sequential plate that is being lowered.
type recurrence struct {
	// loop is nil if the lowerer made the recurrence up.
	loop  *syntax.Stmt
	first ir.ID
	// written holds the names of the arrays that the loop defines.
	written map[string]bool
	recalls []recall
	extents []extentUse
}

// recall is a read of elements that are not yet defined.
type recall struct {
	array *entity
	index []value
	node  ir.ID
}

// extentUse records that a growing array was taken to have some length.
type extentUse struct {
	array             *entity
	dimension, length int
}

// writes reports whether the open recurrence defines elements of an array.
func (l *lowerer) writes(array *entity) bool {
	return l.open != nil && (array.recurrent || l.open.written[array.name] && l.calls == 0)
}

// recur runs body once, in a sequential plate that has a row for each pass.
func (l *lowerer) recur(pos fault.Pos, s span, counter entity, body func()) {
	outermost := l.open == nil
	if outermost {
		l.open = &recurrence{loop: counter.loop, first: ir.ID(len(l.graph.Nodes)), written: map[string]bool{}}
		l.attempted = true
	}
	if outermost && counter.loop != nil {
		l.hasLoopRegion = true
		syntax.Walk(counter.loop.Body, func(s *syntax.Stmt) {
			if s.Target != nil && len(s.Target.Args) > 0 {
				l.open.written[s.Target.Name] = true
			}
		})
	}
	l.plate(pos, s, counter, func() {
		l.graph.Plates[l.frame.plate].Sequential, l.frame.passes = true, l.frame.rows
		body()
	})
	if outermost {
		l.close()
		l.open = nil
	}
}

// recall reads elements that a later statement is to define.
func (l *lowerer) recall(pos fault.Pos, array *entity, index []value) value {
	if slices.ContainsFunc(index, func(v value) bool { return v.known == nil }) {
		fault.Throw(errIrregular)
	}
	v := l.add(l.frame, ir.Node{Op: ir.Recall, Pos: pos})
	l.open.recalls = append(l.open.recalls, recall{array, slices.Clone(index), v.node})
	return v
}

// extentOf returns the length of an array along a dimension.
func (l *lowerer) extentOf(array *entity, dimension int) int {
	if l.writes(array) {
		l.open.extents = append(l.open.extents, extentUse{array, dimension, array.shape[dimension]})
	}
	return array.shape[dimension]
}

// close gives the open recurrence's Recalls their sources, and checks it.
func (l *lowerer) close() {
	for _, use := range l.open.extents {
		if use.array.shape[use.dimension] != use.length {
			fault.Throw(errIrregular)
		}
	}
	for _, r := range l.open.recalls {
		if r.array.shape == nil {
			r.array = l.array(r.array.name)
		}
		if len(r.array.shape) != len(r.index) {
			fault.Throw(errIrregular)
		}
		found, missing := l.locate(r.array, r.index, l.graph.Rows(r.node))
		if missing >= 0 {
			fault.Throw(errIrregular)
		}
		n := &l.graph.Nodes[r.node]
		n.Args, n.Table = found.sources, &ir.Table{Index: found.offsets}
	}
	l.rehearse(l.open.first)
}
