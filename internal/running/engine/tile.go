package engine

import (
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/proc"
)

// tileRows is the most rows in a tile: few enough that its columns stay in the
// nearest cache, and a whole number of the kernels' steps.
const tileRows = 992

// tile is some rows of the commands that lead only to their own plate's scores.
// Nothing later reads their values and a score's adjoint is 1, so a tile runs
// forward and at once backward, in memory that all tiles share.
type tile struct {
	steps    []*command
	adjoints []float64
}

// tiling says which of a graph's nodes run in tiles.
type tiling struct {
	tiled []bool
	// byPlate lists them in order.
	byPlate [][]ir.ID
	// A term that only one sum uses has that sum's adjoint, and so needs none
	// of its own. sum is then its ID, and otherwise 0.
	sum []ir.ID
}

func tilingOf(g *ir.Graph) tiling {
	count := len(g.Nodes)
	t := tiling{tiled: make([]bool, count), byPlate: make([][]ir.ID, len(g.Plates)), sum: make([]ir.ID, count)}
	escapes, used := make([]bool, count), make([]bool, count)
	for i := range g.Nodes {
		for _, arg := range g.Nodes[i].Args {
			escapes[arg] = escapes[arg] || g.Nodes[i].Op.Reads() != ir.SameRow
		}
	}
	for id := ir.ID(count - 1); id >= 0; id-- {
		n := &g.Nodes[id]
		t.tiled[id] = !escapes[id] && g.Rows(id) > 1 && worksByRow(g, id)
		for _, arg := range n.Args {
			escapes[arg] = escapes[arg] || !t.tiled[id]
			t.sum[arg] = 0
			if !used[arg] && n.Op == ir.Call && n.Proc == proc.Add {
				t.sum[arg] = id
			}
			used[arg] = true
		}
	}
	for id, tiled := range t.tiled {
		if plate := g.Nodes[id].Plate; tiled {
			t.byPlate[plate] = append(t.byPlate[plate], ir.ID(id))
		}
	}
	return t
}

// worksByRow reports whether some of a node's rows cost only their share.
func worksByRow(g *ir.Graph, id ir.ID) bool {
	n := &g.Nodes[id]
	if moves(n) {
		_, shared := consecutive(g, id)
		return len(n.Args) == 1 && !shared
	}
	return n.Op.Reads() == ir.SameRow && n.Op != ir.Sample && !n.Known()
}

// addTiles cuts the plates into tiles.
func (c *compiler) addTiles() {
	g, size := c.graph, 0
	for plate, ids := range c.byPlate {
		size = max(size, len(ids)*wholeLines(min(g.Plates[plate].Rows, tileRows)))
	}
	if size == 0 {
		return
	}
	memory := Columns(2, size)
	values, adjoints := make([][]float64, len(g.Nodes)), make([][]float64, len(g.Nodes))
	for plate, ids := range c.byPlate {
		for from := 0; from < g.Plates[plate].Rows && ids != nil; from += tileRows {
			rows := min(tileRows, g.Plates[plate].Rows-from)
			stride, owned := wholeLines(rows), 0
			for k := len(ids) - 1; k >= 0; k-- {
				switch id := ids[k]; {
				case g.Nodes[id].Scores():
				case c.sum[id] != 0:
					values[id], adjoints[id] = memory[0][k*stride:][:rows], adjoints[c.sum[id]]
				default:
					values[id], adjoints[id] = memory[0][k*stride:][:rows], memory[1][owned*stride:][:rows]
					owned++
				}
			}
			made := tile{adjoints: memory[1][:owned*stride]}
			for _, id := range ids {
				made.steps = append(made.steps, c.tileStep(ir.Span{ID: id, From: from, To: from + rows}, values, adjoints))
			}
			c.density.tiles = append(c.density.tiles, made)
		}
	}
}

// tileStep returns the command for a tile's rows of a node, given the memory of
// the tiled nodes.
func (c *compiler) tileStep(s ir.Span, values, adjoints [][]float64) *command {
	made := c.bind(s)
	made.Value, made.Adjoint = values[s.ID], adjoints[s.ID]
	for k, arg := range made.Node.Args {
		if !c.tiled[arg] {
			continue
		}
		made.Args[k] = values[arg]
		if c.sum[arg] != s.ID {
			made.Adjoints[k] = adjoints[arg]
		}
	}
	c.prepare(made)
	return made
}

// run returns the sum of a tile's scores. With differentiate set, it adds their
// gradients to the adjoints of the nodes outside it.
func (t *tile) run(differentiate bool) (logDensity float64) {
	if differentiate {
		clear(t.adjoints)
	}
	for _, c := range t.steps {
		if c.scores {
			logDensity += c.score(differentiate)
		} else {
			c.Forward()
		}
	}
	for k := len(t.steps) - 1; k >= 0 && differentiate; k-- {
		if c := t.steps[k]; !c.scores {
			c.Backward()
		}
	}
	return logDensity
}
