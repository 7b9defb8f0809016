package tape

import (
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/proc"
)

// Sites are packed from the readers down, as in Larsen and Amarasinghe's "Exploiting
// superword level parallelism with multimedia instruction sets". A column of arguments
// claims the commands that nothing else reads, which then join its plate in its order.
// What is left of a site starts a plate of its own, from which readers gather.

// plate is an ir.Plate that is being laid out. The root is nil.
type plate struct {
	rows       int
	parent     *plate
	parentRow  []int32
	sequential bool
	id         int32 // 0 until it has a node
}

func (p *plate) top() *plate {
	for p != nil && p.parent != nil {
		p = p.parent
	}
	return p
}

// pack is some commands of one site, which become one node.
type pack struct {
	site    *Site
	rows    []int32
	plate   *plate
	columns []*column
	// terms is the plate of a Sum's one column, unless it is written out as additions.
	terms *plate
	// linear marks a long Sum that is a linear predictor: see isLinear.
	linear bool
	// depth counts the claims that lead to it.
	depth int
	node  ir.ID
}

const noNode ir.ID = -1

// location is a row of a pack.
type location struct{ pack, row int32 }

// column is an argument of a pack, with a value for each row of a plate.
type column struct {
	plate *plate
	// It has numbers if it is known, rows if it reads one site alone, and otherwise values.
	// Numbers and values have one element if all rows agree.
	numbers []float64
	site    int32
	rows    []int32
	values  []Value
	claimed *pack
	depth   int // of its pack
	recall  ir.ID
}

func (c *column) at(row int) Value {
	if c.rows != nil {
		return Value{site: c.site, row: c.rows[row]}
	}
	return c.values[min(row, len(c.values)-1)]
}

func (r *roller) newPack(s *Site, rows []int32, home *plate) *pack {
	p := &pack{site: s, rows: rows, plate: home, node: noNode}
	if len(s.where) < s.Rows() {
		s.where = append(s.where, make([]location, s.Rows()-len(s.where))...)
	}
	for k, row := range rows {
		s.where[row] = location{int32(len(r.packs)), int32(k)}
	}
	r.packs = append(r.packs, p)
	return p
}

// leastPlate is the fewest rows of arithmetic that are quicker in a plate than apart.
const leastPlate = ir.WideRows / 2

func (r *roller) packSite(s *Site) {
	r.grantWishes(s)
	rows := s.needed()
	if len(rows) >= leastPlate || len(rows) > 1 && s.Op != ir.Call {
		r.seed(s, rows, &plate{rows: len(rows)})
		return
	}
	for k := len(rows) - 1; k >= 0; k-- {
		r.seed(s, rows[k:k+1], nil)
	}
}

func (r *roller) seed(s *Site, rows []int32, home *plate) {
	p := r.newPack(s, rows, home)
	r.seeds = append(r.seeds, p)
	r.readOperands(p)
}

// mostDepth bounds the chains of sites that are followed by recursion, and so the stack.
const mostDepth = 10_000

// grantWishes packs the commands that are read only by equal columns of one plate.
func (r *roller) grantWishes(s *Site) {
	wishes := s.wishes
	s.wishes = nil
	equals := make(map[int32][]*column, len(wishes))
	for _, c := range wishes {
		if others := equals[c.rows[0]]; others == nil || others[0].plate == c.plate && slices.Equal(others[0].rows, c.rows) {
			equals[c.rows[0]] = append(others, c)
		}
	}
	for _, c := range wishes {
		columns := equals[c.rows[0]]
		shared := func(row int32) bool { return s.readers(row) != int32(len(columns)) }
		// Latents stay together, and out of the plates of sums and recurrences.
		apart := s.Op == ir.Sample && (len(c.rows) != s.Rows() || c.plate.parent != nil || c.plate.sequential)
		if columns[0] != c || apart || s.Together || c.depth >= mostDepth || slices.ContainsFunc(c.rows, shared) {
			continue
		}
		p := r.newPack(s, c.rows, c.plate)
		p.depth = c.depth + 1
		for _, reader := range columns {
			reader.claimed = p
		}
		r.readOperands(p)
	}
}

const (
	// A sum is written out if it has at most shortSum terms, or termsPerRow for each of its
	// rows, up to mostTerms. That lets a linear predictor be recognised.
	shortSum, termsPerRow, mostTerms = 4, 8, 256
)

// readOperands gives a pack its columns.
func (r *roller) readOperands(p *pack) {
	s := p.site
	width := len(s.Operands(int(p.rows[0])))
	if s.Op == ir.Sum {
		most := min(max(termsPerRow*(len(p.rows)-1), shortSum), mostTerms)
		if top := p.plate.top(); top != nil && top.sequential {
			most = termsPerRow
		}
		ragged := slices.ContainsFunc(p.rows, func(row int32) bool { return len(s.Operands(int(row))) != width })
		p.linear = !ragged && width > most && r.isLinear(p)
		if ragged || width > most && !p.linear {
			r.readTerms(p)
			return
		} else if p.linear {
			r.readPredictor(p)
			return
		}
	}
	r.starts = r.starts[:0]
	for _, row := range p.rows {
		r.starts = append(r.starts, int32(s.start(int(row))))
	}
	p.columns = make([]*column, width)
	for k := range width {
		p.columns[k] = r.newColumn(p, p.plate, k)
	}
}

// isLinear reports whether each term of a Sum, in all its rows, is a known number times one value.
func (r *roller) isLinear(p *pack) bool {
	if top := p.plate.top(); len(p.rows) < ir.WideRows || top.sequential {
		return false
	}
	firsts := p.site.Operands(int(p.rows[0]))
	for _, row := range p.rows {
		for k, term := range p.site.Operands(int(row)) {
			if term.Known() || r.sites[term.site].Proc != proc.Mul || r.sites[term.site].readers(term.row) != 1 {
				return false
			}
			factors := r.sites[term.site].Operands(int(term.row))
			if !factors[0].Known() || !Same(factors[1], r.sites[firsts[k].site].Operands(int(firsts[k].row))[1]) {
				return false
			}
		}
	}
	return true
}

// readPredictor gives a linear Sum a column for each of its known factors, and then one for each
// coefficient. Its products are then needed no more.
func (r *roller) readPredictor(p *pack) {
	width := len(p.site.Operands(int(p.rows[0])))
	p.columns = make([]*column, 2*width)
	for i, row := range p.rows {
		for k, term := range p.site.Operands(int(row)) {
			products := r.sites[term.site]
			factors := products.Operands(int(term.row))
			if i == 0 {
				p.columns[k] = &column{numbers: make([]float64, len(p.rows))}
				p.columns[width+k] = &column{plate: p.plate, values: factors[1:]}
			}
			p.columns[k].numbers[i], products.uses[term.row] = factors[0].X, 0
		}
	}
}

func (r *roller) readTerms(p *pack) {
	p.terms = &plate{parent: p.plate}
	r.starts = r.starts[:0]
	for k, row := range p.rows {
		for term := p.site.start(int(row)); term < p.site.start(int(row)+1); term++ {
			r.starts = append(r.starts, int32(term))
			if p.plate != nil {
				p.terms.parentRow = append(p.terms.parentRow, int32(k))
			}
		}
	}
	p.terms.rows = len(r.starts)
	p.columns = []*column{r.newColumn(p, p.terms, 0)}
}

// newColumn makes a column of the arguments of a pack's site that are at some offset from each of r.starts.
func (r *roller) newColumn(p *pack, home *plate, offset int) *column {
	args, starts := p.site.args[offset:], r.starts
	c, first := &column{plate: home, depth: p.depth}, args[starts[0]]
	level, alone, known := true, true, true
	for _, start := range starts {
		v := args[start]
		level, alone, known = level && Same(v, first), alone && v.site == first.site, known && v.Known()
	}
	if level {
		starts = starts[:1]
	}
	switch {
	case known:
		c.numbers = make([]float64, len(starts))
		for k, start := range starts {
			c.numbers[k] = args[start].X
		}
	case alone && !level:
		c.site, c.rows = first.site, make([]int32, len(starts))
		for k, start := range starts {
			c.rows[k] = args[start].row
		}
		if source := r.sites[first.site]; source.readers(first.row) > 0 {
			source.wishes = append(source.wishes, c)
		}
	default:
		c.values = make([]Value, len(starts))
		for k, start := range starts {
			c.values[k] = args[start]
		}
	}
	return c
}
