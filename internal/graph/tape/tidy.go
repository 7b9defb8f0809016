package tape

import (
	"math"
	"math/bits"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/proc"
)

// shareRepeats computes once what a site computes again and again, and reports whether
// it found any. Arithmetic is shared only if all its rows agree, since a gather costs
// as much and hides a linear predictor.
func (r *roller) shareRepeats() (changed bool) {
	for _, s := range r.sites[1:] {
		if s.uses == nil || s.rows == 1 || s.Scores() || s.Variable != nil {
			continue
		}
		// An earlier site's repeats may make repeats here.
		same := func(a, b Value) bool { return Same(r.resolve(a), r.resolve(b)) }
		last := s.Rows() - 1
		if !s.costly() && s.uses[0] > 0 && s.uses[last] > 0 && !slices.EqualFunc(s.Operands(0), s.Operands(last), same) {
			continue
		}
		for k := 0; k < len(s.args) && changed; k++ {
			s.args[k] = r.resolve(s.args[k])
		}
		rows, most := s.needed(), 1
		if s.costly() {
			most = len(rows) / 2
		}
		for k, first := range s.firstLike(rows, most) {
			if first != rows[k] {
				r.Replace(s.At(int(rows[k])), s.At(int(first)))
				changed = true
			}
		}
	}
	return changed
}

func (s *Site) costly() bool {
	switch s.Proc {
	case proc.Add, proc.Sub, proc.Mul, proc.Div, proc.Neg, proc.Square:
		return false
	}
	return s.Op != ir.Sum && s.Op != ir.If && s.Op != ir.Pick
}

// firstLike returns for each of some rows the first that has the same arguments, or
// nil if more than so many differ.
func (s *Site) firstLike(rows []int32, most int) []int32 {
	size := 1 << bits.Len(uint(2*most+1))
	table, distinct := make([]int32, size), 0 // each holds a row plus 1
	var firsts []int32
	for _, row := range rows {
		args := s.Operands(int(row))
		k := int(hashOf(args)>>32) & (size - 1)
		for table[k] != 0 && !slices.EqualFunc(s.Operands(int(table[k]-1)), args, Same) {
			k = (k + 1) & (size - 1)
		}
		if table[k] == 0 {
			table[k] = row + 1
			distinct++
		}
		if distinct > most {
			return nil
		}
		firsts = append(firsts, table[k]-1)
	}
	return firsts
}

func hashOf(args []Value) (hash uint64) {
	for _, v := range args {
		word := uint64(v.site)<<32 | uint64(v.row)
		if v.Known() {
			word = math.Float64bits(v.X)
		}
		hash = (bits.RotateLeft64(hash, 23) ^ word ^ word>>32) * 0x9e3779b97f4a7c15
	}
	return hash
}

// foldAccumulations turns each chain of additions at one site, whose partial sums
// nothing else reads, into its start plus a Sum. It reports whether there was any.
func (r *roller) foldAccumulations() (changed bool) {
	for _, s := range r.sites[1:] {
		if s.uses != nil && s.Proc == proc.Add && s.rows > 1 {
			changed = r.fold(s) || changed
		}
	}
	return changed
}

// link returns which argument of an addition is a partial sum that it alone reads, or -1.
func (s *Site) link(row int32) int {
	return slices.IndexFunc(s.Operands(int(row)), func(v Value) bool { return v.site == s.id && s.readers(v.row) == 1 })
}

func (r *roller) fold(s *Site) bool {
	var partial []bool
	for row := range s.rows {
		k := s.link(row)
		if k < 0 || s.uses[row] == 0 {
			continue
		}
		if partial == nil {
			partial = make([]bool, s.rows)
		}
		partial[s.Operands(int(row))[k].row] = true
	}
	if partial == nil {
		return false
	}
	sums, totals := r.like(s), r.like(s)
	sums.Op, sums.Proc = ir.Sum, nil
	var terms []Value
	for _, end := range s.needed() {
		if partial[end] {
			continue
		}
		terms = terms[:0]
		row, side := end, 0
		for k := s.link(row); k >= 0; k = s.link(row) {
			args := s.Operands(int(row))
			terms, row, side = append(terms, args[1-k]), args[k].row, k
		}
		first := s.Operands(int(row))
		terms = append(terms, first[1-side])
		slices.Reverse(terms)
		total := r.Add(sums, terms...)
		if !first[side].Is(0) {
			total = r.Add(totals, first[side], total)
		}
		r.Replace(s.At(int(end)), total)
	}
	return true
}

// like returns an empty site that stands where s does.
func (r *roller) like(s *Site) *Site {
	made := r.NewSite(s.Node)
	made.Variable, made.order = s.Variable, s.order
	return made
}
