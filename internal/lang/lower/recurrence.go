package lower

import (
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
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
	// growing holds the arrays of which it defines elements.
	growing []*entity
	recalls []recall
	extents []extentUse
	// rectangular holds the growing arrays whose rows were taken to have one length.
	rectangular []*entity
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

// markGrowing notes that the open recurrence, if there is one, defines elements of
// an array.
func (l *lowerer) markGrowing(array *entity) {
	if l.open != nil && !array.growing {
		array.growing, l.open.growing = true, append(l.open.growing, array)
	}
}

// recur runs body once, in a sequential plate that has a row for each pass.
func (l *lowerer) recur(pos fault.Pos, s span, counter entity, body func()) {
	outermost := l.open == nil
	if outermost {
		l.open, l.attempted = &recurrence{loop: counter.loop, first: l.nextNode()}, true
	}
	if counter.loop != nil {
		l.hasLoopRegion = l.hasLoopRegion || l.home == nil
		syntax.Walk(counter.loop.Body, l.expectElements)
	}
	l.plate(pos, s, counter, func() {
		l.graph.Plates[l.frame.plate].Sequential, l.frame.passes = true, l.frame.rows
		body()
	})
	if outermost {
		l.close()
		l.open, l.unborn = nil, nil
	}
}

// expectElements readies the array of which a statement defines elements, if it does.
func (l *lowerer) expectElements(s *syntax.Stmt) {
	if g := l.gapsObserved(s); g != nil {
		l.markGrowing(g.latents)
	}
	if s.Target == nil || len(s.Target.Args) == 0 {
		return
	}
	array := l.array(s.Target.Name)
	l.markGrowing(array)
	if array.shape == nil && l.unborn == nil {
		l.unborn = map[string]*entity{}
	}
	if array.shape == nil {
		l.unborn[array.name] = array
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
	if array.growing {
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
	if slices.ContainsFunc(l.open.rectangular, (*entity).ragged) {
		fault.Throw(errIrregular)
	}
	for _, r := range l.open.recalls {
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
	for _, array := range l.open.growing {
		array.growing = false
	}
	l.rehearse(l.open.first)
}
