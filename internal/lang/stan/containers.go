package stan

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/metappl/metappl/internal/running/proc"
)

func size(n int) array { return single(number(float64(n))) }

func (c call) integer(a array) int { return c.whole(c.pos, a.cells[0], "an argument of "+c.e.name) }

func (t table) addContainerFunctions() {
	for name, b := range map[string]*builtin{
		"size":         {rule: ofAny(intType), run: sizeOf},
		"num_elements": {rule: ofAny(intType), run: func(_ call, args []array) array { return size(len(args[0].cells)) }},
		"dims":         {rule: ofAny(intsType), run: dimsOf},
		"rows":         {signatures: "L -> i", run: func(c call, args []array) array { return size(c.asMatrix(args, 0).dims[0]) }},
		"cols":         {signatures: "L -> i", run: func(c call, args []array) array { return size(c.asMatrix(args, 0).dims[1]) }},

		"sum":         {signatures: "i[] -> i; C -> r", run: func(c call, args []array) array { return single(c.sum(args[0].cells)) }},
		"prod":        {signatures: "i[] -> i; C -> r", run: reduction(proc.Mul, 1)},
		"min":         {signatures: "i[] -> i; C -> r; i i -> i", run: reduction(minimum, math.Inf(1))},
		"max":         {signatures: "i[] -> i; C -> r; i i -> i", run: reduction(maximum, math.Inf(-1))},
		"log_sum_exp": {signatures: "C -> r", rule: mapping(2), run: reduction(proc.LogAddExp, math.Inf(-1))},
		"softmax":     {signatures: "V -> =", run: eachVector(softmax)},
		"log_softmax": {signatures: "V -> =", run: eachVector(logSoftmax)},

		"cumulative_sum": {signatures: "i[] -> i[]; S -> =", run: cumulativeSum},
		"reverse":        {rule: slicing(0), run: reverse},
		"head":           {rule: slicing(1), run: func(c call, args []array) array { return c.segment(args[0], 1, c.integer(args[1])) }},
		"tail":           {rule: slicing(1), run: tail},
		"segment": {rule: slicing(2), run: func(c call, args []array) array {
			return c.segment(args[0], c.integer(args[1]), c.integer(args[2]))
		}},

		"rep_array":      {rule: repeating, run: repeat},
		"rep_vector":     {signatures: "r i -> v", run: repeat},
		"rep_row_vector": {signatures: "r i -> w", run: repeat},
		"rep_matrix":     {signatures: "r i i -> m; x i -> m", run: repeat},
		"append_array":   {rule: appending, run: func(c call, args []array) array { return c.stack(args[0], args[1]) }},
		"append_row":     {signatures: "m|w m|w -> m; v v|r -> v; r v -> v", run: appendRow},
		"append_col":     {signatures: "m|v m|v -> m; w w|r -> w; r w -> w", run: appendColumn},

		"to_vector":     {signatures: "C -> v", run: flatten},
		"to_row_vector": {signatures: "C -> w", run: flatten},
		"to_array_1d":   {rule: flattening, run: flatten},
		"to_array_2d":   {signatures: "m -> r[][]", run: first},
		"to_matrix":     {signatures: "L|w[]|r[][] -> m; C i i -> m; C i i i -> m", run: toMatrix},

		"sort_asc":          {signatures: "i[] -> i[]; S -> =", run: sorting(1, false)},
		"sort_desc":         {signatures: "i[] -> i[]; S -> =", run: sorting(-1, false)},
		"sort_indices_asc":  {signatures: "S -> i[]", run: sorting(1, true)},
		"sort_indices_desc": {signatures: "S -> i[]", run: sorting(-1, true)},
	} {
		t[name] = b
	}
	for _, name := range strings.Fields("mean variance sd") {
		t[name] = &builtin{signatures: "C -> r", run: func(c call, args []array) array { return c.library(name, vectorOf(args[0].cells)) }}
	}
	t.fromLibrary(`
		norm1 norm2 dot_self: S -> r
		distance squared_distance: x x -> r; r r -> r
		rank: S i -> i
		quantile: S r -> r; S r[] -> r[]
		uniform_simplex: i -> v`)
	t["quantile"].dataOnly = []int{0, 1}
	for suffix, result := range map[string]string{"array": "r[]", "int_array": "i[]", "vector": "v", "row_vector": "w"} {
		for prefix, params := range map[string]string{"zeros": "i", "ones": "i", "one_hot": "i i", "linspaced": "i r r"} {
			name := prefix
			if prefix == "linspaced" && suffix == "int_array" {
				name, params = "linspaced_int", "i i i"
			}
			run := func(c call, args []array) array { return c.library(name, args...) }
			t[prefix+"_"+suffix] = &builtin{signatures: params + " -> " + result, run: run}
		}
		t["linspaced_"+suffix].dataOnly = []int{1, 2}
	}
}

func sizeOf(c call, args []array) array {
	if c.e.args[0].typ.dims > 0 {
		return size(args[0].dims[0])
	}
	return size(len(args[0].cells))
}

func dimsOf(c call, args []array) array {
	dims, t := args[0].dims, c.e.args[0].typ
	switch t.base { // a vector reports both its rows and its columns
	case vectorBase:
		dims = append(slices.Clone(dims), 1)
	case rowVectorBase:
		dims = slices.Insert(slices.Clone(dims), t.dims, 1)
	}
	out := c.make(c.pos, len(dims))
	for k, n := range dims {
		out.cells[k] = number(float64(n))
	}
	return out
}

// asMatrix returns an argument as a matrix, in which a vector is one column.
func (c call) asMatrix(args []array, k int) array {
	switch a := args[k]; {
	case len(a.dims) == 2:
		return a
	case c.e.args[k].typ == rowVectorType:
		return array{[]int{1, len(a.cells)}, a.cells}
	default:
		return array{[]int{len(a.cells), 1}, a.cells}
	}
}

// reduction returns a function that joins the elements of one argument, or goes by element over two.
func reduction(p *proc.Proc, identity float64) func(call, []array) array {
	return func(c call, args []array) array {
		if len(args) == 2 {
			return c.each(p, args...)
		}
		if len(args[0].cells) == 0 && c.e.typ == intType && math.IsInf(identity, 0) {
			c.fail(c.pos, "%s needs at least one integer", c.e.name)
		}
		return single(c.reduce(p, identity, args[0].cells))
	}
}

func eachVector(f func(call, array) array) func(call, []array) array {
	return func(c call, args []array) array {
		if len(args[0].dims) == 1 {
			return f(c, args[0])
		}
		out := c.like(args)
		for i := range out.dims[0] {
			copy(out.at(i).cells, f(c, args[0].at(i)).cells)
		}
		return out
	}
}

func logSoftmax(c call, v array) array {
	return c.each(proc.Sub, v, single(c.reduce(proc.LogAddExp, math.Inf(-1), v.cells)))
}

func softmax(c call, v array) array {
	out := c.each(proc.Exp, logSoftmax(c, v))
	if n := len(out.cells); n > 0 && !out.cells[n-1].Known() {
		c.simplexes[out.cells[n-1]] = &simplex{cells: out.cells}
	}
	return out
}

func cumulativeSum(c call, args []array) array {
	out := c.like(args)
	for i, x := range args[0].cells {
		if i > 0 {
			x = c.op(proc.Add, out.cells[i-1], x)
		}
		out.cells[i] = x
	}
	return out
}

func reverse(c call, args []array) array {
	out := c.like(args)
	for i := range out.dims[0] {
		copy(out.at(i).cells, args[0].at(out.dims[0]-1-i).cells)
	}
	return out
}

// segment returns so many elements from an index that counts from 1.
func (c call) segment(a array, from, count int) array {
	if from < 1 || count < 0 || from+count-1 > a.dims[0] {
		c.fail(c.pos, "%s takes %d element(s) from index %d, but the size is %d", c.e.name, count, from, a.dims[0])
	}
	return a.slice(from-1, count)
}

func tail(c call, args []array) array {
	n := c.integer(args[1])
	return c.segment(args[0], args[0].dims[0]-n+1, n)
}

func repeat(c call, args []array) array {
	var dims []int
	for _, arg := range args[1:] {
		dims = append(dims, c.integer(arg))
	}
	out := c.make(c.pos, append(dims, args[0].dims...)...)
	for i := 0; i < len(out.cells); i += len(args[0].cells) {
		copy(out.cells[i:], args[0].cells)
	}
	if c.e.typ == matrixType && c.e.args[0].typ == vectorType {
		return c.transpose(out)
	}
	return out
}

// stack joins two containers along their first dimension.
func (c call) stack(a, b array) array {
	if c.e.typ.dims > 0 && a.dims[0] == 0 {
		return b
	} else if c.e.typ.dims > 0 && b.dims[0] == 0 {
		return a
	}
	if !slices.Equal(a.dims[1:], b.dims[1:]) {
		c.fail(c.pos, "%s joins parts of sizes %v and %v", c.e.name, a.dims[1:], b.dims[1:])
	}
	out := c.make(c.pos, append([]int{a.dims[0] + b.dims[0]}, a.dims[1:]...)...)
	copy(out.cells[copy(out.cells, a.cells):], b.cells)
	return out
}

func appendRow(c call, args []array) array {
	if c.e.typ != matrixType {
		return c.stack(vectorOf(args[0].cells), vectorOf(args[1].cells))
	}
	return c.stack(c.asMatrix(args, 0), c.asMatrix(args, 1))
}

func appendColumn(c call, args []array) array {
	if c.e.typ != matrixType {
		return appendRow(c, args)
	}
	return c.transpose(c.stack(c.transpose(c.asMatrix(args, 0)), c.transpose(c.asMatrix(args, 1))))
}

// flatten lists a matrix by columns, and an array by rows.
func flatten(c call, args []array) array {
	if c.e.args[0].typ == matrixType {
		return vectorOf(c.transpose(args[0]).cells)
	}
	return vectorOf(args[0].cells)
}

func toMatrix(c call, args []array) array {
	if len(args) == 1 {
		return c.asMatrix(args, 0)
	}
	cells, rows, columns := flatten(c, args).cells, c.integer(args[1]), c.integer(args[2])
	if rows < 0 || columns < 0 || rows*columns != len(cells) {
		c.fail(c.pos, "to_matrix cannot lay out %d element(s) as %d by %d", len(cells), rows, columns)
	}
	if len(args) == 4 && c.integer(args[3]) == 0 {
		return array{[]int{rows, columns}, cells}
	}
	return c.transpose(array{[]int{columns, rows}, cells})
}

// sorting returns a function that sorts in some direction, and gives the values or their indices.
func sorting(direction int, indices bool) func(call, []array) array {
	return func(c call, args []array) array {
		cells, out := args[0].cells, c.like(args)
		if !allKnown(cells) {
			if indices {
				c.unsupported(c.pos, "an argument of "+c.e.name)
			}
			return c.library("sorted", args[0], size(direction))
		}
		for i := range out.cells {
			out.cells[i] = number(float64(i + 1))
		}
		value := func(index scalar) scalar { return cells[int(index.X)-1] }
		slices.SortStableFunc(out.cells, func(a, b scalar) int { return direction * cmp.Compare(value(a).X, value(b).X) })
		for i := 0; i < len(cells) && !indices; i++ {
			out.cells[i] = value(out.cells[i])
		}
		return out
	}
}
