package simplify

import (
	"cmp"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/algebra"
	"github.com/metappl/metappl/internal/method/junction"
	"github.com/metappl/metappl/internal/running/dist"
)

// An integral whose formula has more commands than these would cost a sampler more than
// its latents do. Collinear data are worth far more, since no sampler can do without.
const (
	formulaBase      = 300
	formulaPerLatent = 120
	formulaCollinear = 100_000
)

// A block is left if its rows, times the square of the most latents that one comes to hold, pass
// mostRotated, unless that most is within narrow. widestFormula caps it where the entries are formulas.
const (
	mostRotated   = 4e6
	narrow        = 6
	widestFormula = 40
)

// leastNormal is the least float64 with all its digits.
const leastNormal = 0x1p-1022

// integrateGaussians removes each block of linear latents that the policy allows.
func (s *simplifier) integrateGaussians(factors []factor, c *completion, p policy) []factor {
	l := s.linearLatents(factors)
	removed := make([]bool, len(factors))
	var added []factor
	for _, b := range l.blocks(factors) {
		terms := make([]term, len(b.factors))
		for k, at := range b.factors {
			terms[k] = factors[at].Term
		}
		states := s.jointStates(terms...)
		if states > p.states || !p.all && states == 1 && !s.offsetData && !b.hierarchical() {
			continue
		}
		e := elimination{linearity: l, completion: s.newCompletion()}
		e.mostNodes = s.Len() + formulaBase + formulaPerLatent*len(b.latents)
		if s.offsetData {
			e.mostNodes += formulaCollinear
		}
		if p.all && states > 1 {
			// Each command is evaluated in each state.
			e.mostNodes = s.Len() + int(exactWork/3/states)
		}
		// Each row is rotated against up to widest others, as long.
		widest := int(math.Sqrt(mostRotated / float64(len(b.rows)+1)))
		if !p.all || b.hierarchical() {
			widest = min(widest, widestFormula)
		}
		if !s.attempt(exactWork, func() bool { return e.run(b, max(widest, narrow)) }) {
			continue
		}
		for _, at := range b.factors {
			removed[at] = true
		}
		added, c.steps = append(added, e.factors...), append(c.steps, e.steps...)
	}
	var kept []factor
	for k, f := range factors {
		if !removed[k] {
			kept = append(kept, f)
		}
	}
	return append(kept, added...)
}

// hierarchical reports whether some latent of the block has an unknown scale, which gives
// the joint posterior the shape of a funnel.
func (b block) hierarchical() bool {
	return slices.ContainsFunc(b.rows, func(r *row) bool {
		return r.head >= 0 && !r.variance.of.Known() ||
			slices.ContainsFunc(r.entries, func(e entry) bool { return !e.coefficient.of.Known() })
	})
}

// elimination integrates out a block, a latent at a time. It rotates pairs of rows until
// just one has the latent, by the square-root-free rotations of Gentleman, "Least Squares
// Computations by Givens Transformations Without Square Roots". That row is the latent's
// distribution given the others. Variances are only added, multiplied and divided, so a
// vague prior or a tiny scale costs no digits.
type elimination struct {
	*linearity
	completion
	factors   []factor
	mostNodes int

	rowsOf map[int32][]*row // may hold rows that have since been used
	used   map[*row]bool
	// sums holds the rows that have no latents and a known value, by their variance.
	sums     map[term]*squares
	sumOrder []term
}

// squares stands for normal densities that share a variance.
type squares struct {
	count, sum, logConstant float64
	source                  factor
}

func (e *elimination) run(b block, widest int) bool {
	order := b.order(widest)
	if order == nil {
		return false
	}
	e.rowsOf, e.used, e.sums = map[int32][]*row{}, map[*row]bool{}, map[term]*squares{}
	largest := map[int32]float64{}
	flat := slices.Clone(b.latents)
	e.factors = e.validScales(b)
	for _, r := range b.rows {
		// A density to the power w is one with its variance over w, times a function of the variance.
		if w := r.source.Weight; w != 1 {
			e.addSquares(r, w-1, 0).logConstant -= math.Log(w) / 2
			r = &row{r.entries, r.offset, multiple{r.variance.times / w, r.variance.of}, r.head, r.source}
		}
		for _, entry := range r.entries {
			largest[entry.latent] = max(largest[entry.latent], math.Abs(entry.coefficient.times))
		}
		if k, ok := slices.BinarySearch(b.latents, r.head); ok {
			flat[k] = -1
		}
		if !e.keep(r) {
			return false
		}
	}
	// A flat prior has no row of its own, so such a latent waits while a row with a head has it. The
	// coefficient of offset data waits for the intercepts, whose elimination centres those data.
	const offsetSize = 1000
	turn := func(k junction.Var) int {
		hasHead := func(r *row) bool { return r.head >= 0 }
		switch latent := b.latents[k]; {
		case flat[k] >= 0 && (slices.ContainsFunc(e.rowsOf[latent], hasHead) || !e.offsetData || largest[latent] > offsetSize):
			return 3
		case flat[k] >= 0:
			return 0
		case e.offsetData && largest[latent] > offsetSize:
			return 2
		}
		return 1
	}
	turns := make([]int, len(b.latents))
	for _, k := range order {
		turns[k] = turn(k)
	}
	slices.SortStableFunc(order, func(i, j junction.Var) int { return turns[i] - turns[j] })
	for _, k := range order {
		// A coefficient that has cancelled to below this may be rounding error, and the posterior improper.
		const leastShare = 1e-11
		if !e.eliminate(b.latents[k], leastShare*largest[b.latents[k]]) {
			return false
		}
	}
	for _, variance := range e.sumOrder {
		e.emitSquares(variance, e.sums[variance])
	}
	return true
}

// validScales returns the conditions that a block's scales are positive, which their squares do not show.
func (s *simplifier) validScales(b block) (conditions []factor) {
	seen := map[term]bool{}
	for _, r := range b.rows {
		n := s.Node(r.source.Term)
		if scale := n.Args[1]; !seen[scale] && !(scale.Value() > 0) {
			seen[scale] = true
			conditions = append(conditions, r.source.With(s.validity(n.Family, []term{0, scale}), 1))
		}
	}
	return conditions
}

// order returns the places of the block's latents in an order that keeps the rows short, or nil
// if some would have over so many.
func (b block) order(widest int) []junction.Var {
	if len(b.latents) == 1 {
		return []junction.Var{0}
	}
	var scopes [][]junction.Var
	for _, r := range b.rows {
		scope := make([]junction.Var, len(r.entries))
		for k, entry := range r.entries {
			place, _ := slices.BinarySearch(b.latents, entry.latent)
			scope[k] = junction.Var(place)
		}
		if len(scopes) == 0 || !slices.Equal(scope, scopes[len(scopes)-1]) {
			scopes = append(scopes, scope)
		}
	}
	return junction.SparseOrder(len(b.latents), scopes, widest)
}

// keep files a row under its latents, or as a factor if it has none. It reports false if
// the row's numbers have overflowed.
func (e *elimination) keep(r *row) bool {
	total := r.offset.times + r.variance.times
	for _, entry := range r.entries {
		e.rowsOf[entry.latent], total = append(e.rowsOf[entry.latent], r), total+entry.coefficient.times
	}
	switch {
	case total-total != 0 || !(r.variance.times > 1e-290):
		return false
	case len(r.entries) > 0:
	case r.offset.of.Known() || r.offset.times == 0:
		e.addSquares(r, 1, r.offset.times)
	default:
		e.factors = append(e.factors, r.source.With(e.LogPDF(dist.NormalVar, e.term(r.offset), e.term(r.variance), 0), 1))
	}
	return e.Len() <= e.mostNodes
}

func (e *elimination) addSquares(r *row, count, value float64) *squares {
	sum := e.sums[r.variance.of]
	if sum == nil {
		sum = &squares{source: r.source}
		e.sums[r.variance.of], e.sumOrder = sum, append(e.sumOrder, r.variance.of)
	}
	sum.count, sum.sum = sum.count+count, sum.sum+value/r.variance.times*value
	sum.logConstant -= count * math.Log(r.variance.times) / 2
	return sum
}

func (e *elimination) emitSquares(variance term, sum *squares) {
	add := func(t term, weight float64) { e.factors = append(e.factors, sum.source.With(t, weight)) }
	add(algebra.Number(sum.logConstant), 1)
	if sum.count > 0 {
		add(e.LogPDF(dist.NormalVar, 0, variance, algebra.Number(math.Sqrt(sum.sum/sum.count))), sum.count)
		return
	}
	add(e.Mul(algebra.Number(sum.count), e.LogPDF(dist.NormalVar, 0, variance, 0)), 1)
	add(e.Div(algebra.Number(-sum.sum/2), variance), 1)
}

// eliminate integrates out a latent. If its prior is flat, some row must give it a known
// coefficient above least.
func (e *elimination) eliminate(latent int32, least float64) bool {
	rows, ok := e.condense(latent)
	if ok {
		rows, ok = e.absorb(rows, latent)
	}
	if !ok {
		return false
	}
	// A row with a head meets the pivot before that has the head, which leaves its coefficient at 1.
	slices.SortStableFunc(rows, func(a, b *row) int {
		return cmp.Or(byLatent(a.entries[len(a.entries)-1], b.entries[len(b.entries)-1]), cmp.Compare(b.head, a.head))
	})
	first := 0
	if len(rows) == 0 || rows[0].head != latent {
		first = slices.IndexFunc(rows, func(r *row) bool {
			c := r.coefficient(latent)
			return c.of.Known() && math.Abs(c.times) > least
		})
		if first < 0 {
			return false
		}
	}
	pivot := rows[first]
	slope := pivot.coefficient(latent).times
	for _, r := range slices.Delete(rows, first, first+1) {
		var rest *row
		pivot, rest = e.rotate(pivot, r, latent)
		if !e.keep(rest) {
			return false
		}
	}
	if slope != 1 {
		e.factors = append(e.factors, pivot.source.With(algebra.Number(-math.Log(math.Abs(slope))), 1))
	}
	g := &gaussian{offset: e.term(e.times(pivot.offset, number(-1/slope)))}
	g.variance = e.term(e.over(pivot.variance, number(slope*slope)))
	for _, entry := range pivot.entries {
		if entry.latent != latent {
			g.parents = append(g.parents, e.vars[entry.latent])
			g.slopes = append(g.slopes, e.term(e.times(entry.coefficient, number(-1/slope))))
		}
	}
	mean := g.offset
	for k, parent := range g.parents {
		mean = e.Add(mean, e.Mul(g.slopes[k], e.Vars[parent].Term))
	}
	// The square of a valid sd may underflow.
	variance := e.Call(maximum, g.variance, algebra.Number(leastNormal))
	e.mostNodes += 4 * len(pivot.entries) // the samplers do not run these
	e.steps = append(e.steps, step{v: e.vars[latent], family: dist.NormalVar, params: []term{mean, variance}, gaussian: g})
	return true
}

// condense returns the rows that have a latent, after rotating it out of those without
// heads that differ from another only by numbers.
func (e *elimination) condense(latent int32) (rows []*row, ok bool) {
	alike := map[[2]term]int{}
	for _, r := range e.rowsOf[latent] {
		if e.used[r] {
			continue
		}
		e.used[r] = true
		key := [2]term{r.coefficient(latent).of, r.variance.of}
		k, found := alike[key]
		if r.head >= 0 || !found {
			rows = append(rows, r)
			if r.head < 0 {
				alike[key] = len(rows) - 1
			}
			continue
		}
		precision := func(r *row) float64 { return math.Abs(r.coefficient(latent).times) / math.Sqrt(r.variance.times) }
		if precision(r) > precision(rows[k]) {
			rows[k], r = r, rows[k]
		}
		rows[k], r = e.rotate(rows[k], r, latent)
		if !e.keep(r) {
			return nil, false
		}
	}
	delete(e.rowsOf, latent)
	return rows, true
}

// absorb rotates a latent out of the rows without heads that have the same latents as one whose
// coefficient is known. Otherwise each step along a chain would pass on one more row.
func (e *elimination) absorb(rows []*row, latent int32) (kept []*row, ok bool) {
	at := slices.IndexFunc(rows, func(r *row) bool { return r.head < 0 && r.coefficient(latent).of.Known() })
	if at < 0 {
		return rows, true
	}
	pivot, pattern := rows[at], rows[at].entries
	for k, r := range rows {
		switch {
		case k == at:
		case r.head >= 0 || !slices.EqualFunc(r.entries, pattern, func(a, b entry) bool { return a.latent == b.latent }):
			kept = append(kept, r)
		default:
			pivot, r = e.rotate(pivot, r, latent)
			if !e.keep(r) {
				return nil, false
			}
		}
	}
	return append(kept, pivot), true
}

// rotate returns two rows whose product is that of the given ones. The first has the
// pivot's coefficient of the latent, and the second does not have the latent.
func (e *elimination) rotate(pivot, r *row, latent int32) (_, rest *row) {
	ratio := e.over(r.coefficient(latent), pivot.coefficient(latent))
	spread := e.times(ratio, pivot.variance)
	rest = e.combine(r, number(1), pivot, multiple{-ratio.times, ratio.of}, latent)
	rest.variance = e.plus(r.variance, e.times(ratio, spread))
	stays, gain := e.over(r.variance, rest.variance), e.over(spread, rest.variance)
	var next *row
	if stays.of.Known() && stays.times >= 0.5 {
		// A small correction leaves exact what the rows have in common.
		next = e.combine(pivot, number(1), rest, gain, latent)
	} else {
		next = e.combine(pivot, stays, r, gain, latent)
	}
	next.variance = e.times(pivot.variance, stays)
	at, _ := slices.BinarySearchFunc(next.entries, entry{latent: latent}, byLatent)
	next.entries = slices.Insert(next.entries, at, entry{latent, pivot.coefficient(latent)})
	return next, rest
}

// combine returns a row like a whose value is x * a + y * b, less one latent.
func (e *elimination) combine(a *row, x multiple, b *row, y multiple, without int32) *row {
	e.Spend(3*(len(a.entries)+len(b.entries)) + 20)
	out := &row{head: a.head, source: a.source, entries: make([]entry, 0, max(len(a.entries), len(b.entries))+1)}
	scaled := func(by, m multiple) multiple {
		if m.times == 0 {
			return m
		}
		return e.times(by, m)
	}
	out.offset = e.plus(scaled(x, a.offset), scaled(y, b.offset))
	for i, j := 0, 0; i < len(a.entries) || j < len(b.entries); {
		var left, right entry
		takesLeft := j == len(b.entries) || i < len(a.entries) && a.entries[i].latent <= b.entries[j].latent
		takesRight := i == len(a.entries) || j < len(b.entries) && b.entries[j].latent <= a.entries[i].latent
		if takesLeft {
			left, i = a.entries[i], i+1
		}
		if takesRight {
			right, j = b.entries[j], j+1
		}
		if latent := max(left.latent, right.latent); latent != without {
			if sum := e.plus(scaled(x, left.coefficient), scaled(y, right.coefficient)); sum.times != 0 {
				out.entries = append(out.entries, entry{latent, sum})
			}
		}
	}
	return out
}
