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
	from     int // its first row
	steps    []*columns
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
	for id := ir.ID(count - 1); id >= 0; id-- {
		n := &g.Nodes[id]
		t.tiled[id] = !escapes[id] && g.Rows(id) > 1 && worksByRow(g, id)
		for _, arg := range n.Args {
			escapes[arg] = escapes[arg] || !t.tiled[id] || n.Op == ir.Gather
			if t.sum[arg] = 0; !used[arg] && n.Op == ir.Call && n.Proc == proc.Add {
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
	switch n := &g.Nodes[id]; n.Op {
	case ir.Call, ir.If, ir.Pick, ir.LogPDF, ir.Linear, ir.Observe, ir.Factor:
		return true
	case ir.Copy, ir.Gather:
		_, shared := window(g, id)
		return len(n.Args) == 1 && !shared
	}
	return false
}

// addTiles cuts the plates into tiles, given the memory of the other nodes.
func (d *Density) addTiles(t tiling, values, adjoints [][]float64) {
	g, size := d.graph, 0
	for plate, ids := range t.byPlate {
		size = max(size, len(ids)*wholeLines(min(g.Plates[plate].Rows, tileRows)))
	}
	memory := Columns(2, size)
	for plate, ids := range t.byPlate {
		for from := 0; from < g.Plates[plate].Rows && ids != nil; from += tileRows {
			rows := min(tileRows, g.Plates[plate].Rows-from)
			stride, owned := wholeLines(rows), 0
			for k := len(ids) - 1; k >= 0; k-- {
				switch id := ids[k]; {
				case g.Nodes[id].Scores():
				case t.sum[id] != 0:
					values[id], adjoints[id] = memory[0][k*stride:][:rows], adjoints[t.sum[id]]
				default:
					values[id], adjoints[id] = memory[0][k*stride:][:rows], memory[1][owned*stride:][:rows]
					owned++
				}
			}
			made := tile{from: from, adjoints: memory[1][:owned*stride]}
			for _, id := range ids {
				made.steps = append(made.steps, d.tileStep(t, id, from, rows, values, adjoints))
			}
			d.tiles = append(d.tiles, made)
		}
	}
}

func (d *Density) tileStep(t tiling, id ir.ID, from, rows int, values, adjoints [][]float64) *columns {
	c := d.newColumns(id, rows, values, adjoints)
	for k, arg := range c.node.Args {
		switch {
		case t.tiled[arg] && t.sum[arg] == id:
			c.adjoints[k] = nil
		case !t.tiled[arg] && c.node.Op != ir.Gather && len(c.args[k]) > 1:
			if c.args[k] = c.args[k][from:][:rows]; c.adjoints[k] != nil {
				c.adjoints[k] = c.adjoints[k][from:][:rows]
			}
		}
	}
	d.prepare(c, from)
	return c
}

// run returns the sum of a tile's scores. With differentiate set, it adds their
// gradients to the adjoints of the nodes outside it.
func (d *Density) run(t *tile, differentiate bool) (logDensity float64) {
	if differentiate {
		clear(t.adjoints)
	}
	for _, c := range t.steps {
		if c.node.Scores() {
			logDensity += d.score(c, differentiate)
		} else {
			d.compute(c)
		}
	}
	for k := len(t.steps) - 1; k >= 0 && differentiate; k-- {
		d.backward(t.steps[k], nil, nil)
	}
	return logDensity
}
