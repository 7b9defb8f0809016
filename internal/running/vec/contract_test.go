package vec

import (
	"fmt"
	"math"
	"testing"
)

func onHeap(n int) []float64 { return make([]float64, n) }

// workloads returns a call of every float64 kernel on columns of n elements.
func workloads(n int, allocate func(n int) []float64) []workload {
	var r Rand
	column := func() []float64 {
		a := allocate(n)
		r.Uniform(a)
		return a
	}
	dst, a, b, c, y, wide, one := column(), column(), column(), column(), column(), column(), []float64{1.5}
	Greater(y, y, []float64{0.5})
	Mul(wide, wide, []float64{-1500})
	in, out := [][]float64{a, b, c, y}, make([]float64, 4)
	sorted, shuffled := make([]int32, n), make([]int32, n)
	for i := range n {
		sorted[i], shuffled[i] = int32(float64(n/12)*math.Pow(float64(i)/float64(n), 2)), int32(a[i]*float64(n/12))
	}
	all := []workload{
		{"Fill", func() { Fill(dst, 1) }},
		{"AddBroadcast", func() { Add(dst, a, one) }},
		{"Sum", func() { Sum(a) }},
		{"Dot", func() { Dot(a, b) }},
		{"MaxOf", func() { MaxOf(a) }},
		{"AllFinite", func() { AllFinite(a) }},
		{"SumExp", func() { SumExp(a, 1) }},
		{"SumExpUnderflowing", func() { SumExp(wide, 1) }},
		{"ExpShift", func() { ExpShift(dst, a, 1) }},
		{"AddProduct", func() { AddProduct(dst, a, b) }},
		{"SumProduct", func() { SumProduct(n, a, b) }},
		{"Gather", func() { Gather(dst, a, sorted) }},
		{"ScatterAddSorted", func() { ScatterAdd(dst, a, sorted) }},
		{"ScatterAddShuffled", func() { ScatterAdd(dst, a, shuffled) }},
		{"Linear4", func() { Linear(dst, 1, out, in, 0) }},
		{"MatVec1", func() { MatVec(out[:1], a, b) }},
		{"Dots4", func() { Dots(out, a, in, 0) }},
		{"AddNormalLogProb", func() { AddNormalLogProb(dst, a, b, c) }},
		{"AddNormalLogProbBroadcast", func() { AddNormalLogProb(dst, a, b, one) }},
		{"SquaredResiduals", func() { SquaredResiduals(n, a, b, 2, dst) }},
		{"BernoulliLogitSum", func() { BernoulliLogitSum(y, a, dst) }},
		{"PoissonLogSum", func() { PoissonLogSum(n, y, a, b, dst) }},
		{"BinomialLogitSum", func() { BinomialLogitSum(n, y, a, b, dst) }},
		{"Bell", func() { Bell(dst, a, one, 2) }},
		{"WeightedResiduals", func() { WeightedResiduals(a, b, c, 1, 2) }},
		{"LogSum", func() { LogSum(a) }},
		{"SearchCounts", func() { copy(dst, a); SearchCounts(dst, []float64{math.Exp(-5)}, []float64{0}, []float64{5}) }},
		{"Uniform", func() { r.Uniform(dst) }},
		{"Normal", func() { r.Normal(dst) }},
		{"SeedAndNormalAffine", func() { r.Seed(1); r.NormalAffine(dst, a, one) }},
	}
	for _, c := range pointwiseCases {
		all = append(all, workload{c.name, func() { c.kernel(dst, in) }})
	}
	return all
}

type workload struct {
	name string
	run  func()
}

func TestKernelsDoNotAllocate(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		onStack := workload{"stack operands", func() {
			var dst [9]float64
			var r Rand
			r.Normal(dst[:])
			Add(dst[:], dst[:], []float64{1})
		}}
		for _, w := range append(workloads(37, onHeap), onStack) {
			if testing.AllocsPerRun(5, w.run) != 0 {
				t.Errorf("%s allocates", w.name)
			}
		}
	})
}

// panicOf returns what run panics with, or nil.
func panicOf(run func()) (cause any) {
	defer func() { cause = recover() }()
	run()
	return nil
}

func TestBadArgumentsPanic(t *testing.T) {
	a, short, index := make([]float64, 20), make([]float64, 19), make([]int32, 20)
	withIndex := func(j int32) []int32 { return append(make([]int32, 19), j) }
	calls := []workload{
		{"Dot", func() { Dot(a, short) }},
		{"ExpShift", func() { ExpShift(a, short, 0) }},
		{"AddProduct", func() { AddProduct(a, a, nil) }},
		{"SumProduct", func() { SumProduct(20, short, a) }},
		{"SumProduct, negative", func() { SumProduct(-1, a[:1], a[:1]) }},
		{"Gather", func() { Gather(short, a, index) }},
		{"Gather, high index", func() { Gather(a, short, withIndex(19)) }},
		{"Gather, negative index", func() { Gather(a, short, withIndex(-1)) }},
		{"ScatterAdd", func() { ScatterAdd(a, short, index) }},
		{"ScatterAdd, high index", func() { ScatterAdd(short, a, withIndex(19)) }},
		{"ScatterAdd, negative index", func() { ScatterAdd(short, a, withIndex(-1)) }},
		{"Linear", func() { Linear(a, 0, a[:1], [][]float64{a}, 1) }},
		{"Linear, coefficients", func() { Linear(a, 0, a[:2], [][]float64{a}, 0) }},
		{"Dots", func() { Dots(a[:1], a, [][]float64{short}, 0) }},
		{"Dots, negative offset", func() { Dots(a[:1], short, [][]float64{a}, -1) }},
		{"MatVec", func() { MatVec(a[:4], short, a[:5]) }},
		{"AddNormalLogProb", func() { AddNormalLogProb(a, a, a, short) }},
		{"AddNormalLogProb, one sd", func() { AddNormalLogProb(a, short, a, []float64{1}) }},
		{"SquaredResiduals", func() { SquaredResiduals(20, a, a, 1, short) }},
		{"BernoulliLogitSum", func() { BernoulliLogitSum(a, a, short) }},
		{"PoissonLogSum", func() { PoissonLogSum(20, a, a, short, nil) }},
		{"PoissonLogSum, gradient", func() { PoissonLogSum(20, a, a, a, short) }},
		{"Bell", func() { Bell(a, short, a, 1) }},
		{"WeightedResiduals", func() { WeightedResiduals(a, a, short, 0, 1) }},
		{"SearchCounts", func() { SearchCounts(a, a, short, a) }},
		{"NormalAffine", func() { new(Rand).NormalAffine(a, short, a) }},
		{"Use", func() { Use(NEON + 1) }},
	}
	for _, c := range pointwiseCases {
		for k := range c.operands {
			in := [][]float64{a, a, a, a}
			in[k] = short
			calls = append(calls, workload{c.name, func() { c.kernel(a, in) }})
		}
	}
	onEveryPath(t, func(t *testing.T) {
		for _, call := range calls {
			if panicOf(call.run) == nil {
				t.Errorf("%s did not panic", call.name)
			}
		}
	})
}

func benchmarkPaths(b *testing.B, name string, elements int, run func()) {
	for _, p := range Paths() {
		b.Run(fmt.Sprint(name, "/", p), func(b *testing.B) {
			defer Use(p)()
			for b.Loop() {
				run()
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*elements), "ns/element")
		})
	}
}

func BenchmarkFloat64(b *testing.B) {
	for _, n := range []int{8, 85, 512} {
		for _, w := range workloads(n, onHeap) {
			benchmarkPaths(b, fmt.Sprint(w.name, "/", n), n, w.run)
		}
	}
}

func BenchmarkMatVec(b *testing.B) {
	for _, n := range []int{3, 5, 10, 30, 100} {
		dst, m, x := make([]float64, n), make([]float64, n*n), make([]float64, n)
		benchmarkPaths(b, fmt.Sprint(n), n*n, func() { MatVec(dst, m, x) })
	}
}
