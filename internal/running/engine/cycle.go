package engine

import (
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/proc"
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
	c.findDots(stage)
	wide := c.isWide(stage)
	for _, id := range stage {
		// An instruction reads straight through a copy or a gather.
		if !c.dotted[id] && (wide || c.exported[id] || !moves(&c.graph.Nodes[id])) {
			c.own(id)
		}
	}
	return nil
}

// findDots marks the products that only a sum in the cycle reads, and the gathers that only such a product does.
// They need no memory, since one instruction takes each row of the sum.
func (c *compiler) findDots(stage ir.Stage) {
	nodes := c.graph.Nodes
	private := func(id, user ir.ID) bool { return c.stageOf[id] == c.stageOf[user] && c.users[id] == 1 }
	for _, id := range stage {
		if nodes[id].Op != ir.Sum {
			continue
		}
		product := nodes[id].Args[0]
		if n := &nodes[product]; n.Op == ir.Call && n.Proc == proc.Mul && private(product, id) {
			c.dotted[product] = true
			for _, factor := range n.Args {
				c.dotted[factor] = moves(&nodes[factor]) && private(factor, product)
			}
		}
	}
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
		return !c.dotted[id] && plates[own].Rows >= ir.WideRows*plates[passes].Rows
	})
}

func (c *compiler) addPasses(stage ir.Stage) {
	wide := c.isWide(stage)
	for span := range c.graph.Walk(stage) {
		switch {
		case c.at[span.ID] == nowhere:
		case wide && span.To-span.From >= ir.WideRows/2 && !c.isDot(span.ID):
			c.addRows(span)
		default:
			for row := span.From; row < span.To; row++ {
				c.addRow(span.ID, row, wide)
			}
		}
	}
}

func (c *compiler) isDot(id ir.ID) bool {
	n := &c.graph.Nodes[id]
	return n.Op == ir.Sum && c.dotted[n.Args[0]]
}

func (c *compiler) addRow(id ir.ID, row int, wide bool) {
	n, dst := &c.graph.Nodes[id], c.address(id, row)
	if moves(n) {
		from := c.address(c.read(id, row))
		c.code().add(instruction{code: copyCode, dst: dst, a: from, b: from})
		return
	}
	if c.isDot(id) {
		code, factors := c.code(), c.graph.Nodes[n.Args[0]].Args
		from, to := c.graph.Terms(n, row)
		for term := from; term < to; term++ {
			code.pairs = append(code.pairs, [2]int32{c.address(factors[0], term), c.address(factors[1], term)})
		}
		code.dot(dst)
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
