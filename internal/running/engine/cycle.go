package engine

import (
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
)

// A cycle that is not regular enough for a scan is compiled pass by pass: to an
// instruction for each row, or to a kernel where a pass has many rows.

// placeCycle gives memory to a cycle's nodes, and returns its scan if it has one.
func (c *compiler) placeCycle(stage ir.Stage) *scan {
	for _, id := range stage {
		c.ownData(id)
	}
	if s := c.newScan(stage); s != nil {
		return s
	}
	wide := c.isWide(stage)
	for _, id := range stage {
		// An instruction reads straight through a copy or a gather.
		if wide || c.exported[id] || !moves(&c.graph.Nodes[id]) {
			c.own(id)
		}
	}
	return nil
}

// isWide reports whether some node of a cycle has many independent rows in a pass.
func (c *compiler) isWide(stage ir.Stage) bool {
	plates := c.graph.Plates
	return slices.ContainsFunc(stage, func(id ir.ID) bool {
		own := c.graph.Nodes[id].Plate
		passes := own
		for !plates[passes].Sequential && plates[passes].Parent != 0 {
			passes = plates[passes].Parent
		}
		return plates[own].Rows >= ir.WideRows*plates[passes].Rows
	})
}

func (c *compiler) addPasses(stage ir.Stage) {
	wide := c.isWide(stage)
	for span := range c.graph.Walk(stage) {
		switch {
		case c.at[span.ID] == nowhere:
		case wide && span.To-span.From >= ir.WideRows/2:
			c.addRows(span)
		default:
			for row := span.From; row < span.To; row++ {
				c.addRow(span.ID, row, wide)
			}
		}
	}
}

func (c *compiler) addRow(id ir.ID, row int, wide bool) {
	n, dst := &c.graph.Nodes[id], c.address(id, row)
	if moves(n) {
		from := c.address(c.read(id, row))
		c.code().add(instruction{code: copyCode, dst: dst, a: from, b: from})
		return
	}
	if n.Op == ir.Sum {
		from, to := c.graph.Terms(n, row)
		if !wide || to-from < ir.WideRows {
			code := copyCode
			for term := from; term < to; term, code = term+1, accumulateCode {
				c.code().add(instruction{code: code, dst: dst, a: c.address(n.Args[0], term), b: dst})
			}
			return
		}
	}
	c.addRows(ir.Span{ID: id, From: row, To: row + 1})
}
