// Command kernels runs some vector kernels once on each path, between calls that an emulator's trace shows.
// It prints the name, the path and the number of elements of each run. ".ci/arm count" reads both.
package main

import (
	"fmt"
	"runtime"
	"slices"

	"github.com/metappl/metappl/internal/running/vec"
)

//go:noinline
func begin() {}

//go:noinline
func end() {}

func main() {
	runtime.LockOSThread()
	const n, side = 512, 48
	var r vec.Rand
	column := func() []float64 {
		a := make([]float64, n)
		r.Uniform(a)
		return a
	}
	dst, a, b, z, y, one := column(), column(), column(), column(), column(), []float64{1}
	r.Normal(z)
	vec.Greater(y, y, []float64{0.5})
	matrix := func() vec.Matrix32 {
		return vec.Matrix32{Data: slices.Repeat([]float32{0.5}, side*side), Rows: side, Cols: side, Stride: side}
	}
	left, right, product := matrix(), matrix(), matrix()
	for _, kernel := range []struct {
		name     string
		elements int
		run      func()
	}{
		{"Add", n, func() { vec.Add(dst, a, b) }},
		{"Dot", n, func() { vec.Dot(a, b) }},
		{"Exp", n, func() { vec.Exp(dst, z) }},
		{"Log", n, func() { vec.Log(dst, a) }},
		{"Sigmoid", n, func() { vec.Sigmoid(dst, z) }},
		{"Erf", n, func() { vec.Erf(dst, z) }},
		{"NormalLogCDF", n, func() { vec.NormalLogCDF(dst, z) }},
		{"AddNormalLogProb", n, func() { vec.AddNormalLogProb(dst, z, a, one) }},
		{"BernoulliLogitSum", n, func() { vec.BernoulliLogitSum(y, z, dst) }},
		{"PoissonLogSum", n, func() { vec.PoissonLogSum(n, y, z, a, dst) }},
		{"Uniform", n, func() { r.Uniform(dst) }},
		{"Normal", n, func() { r.Normal(dst) }},
		{"GELU32", n, func() { vec.GELU32(product.Data[:n], left.Data[:n]) }},
		{"MatMul32", side * side * side, func() { vec.MatMul32(product, left, right, nil) }},
	} {
		for _, path := range vec.Paths() {
			restore := vec.Use(path)
			begin()
			kernel.run()
			end()
			restore()
			fmt.Println(kernel.name, path, kernel.elements)
		}
	}
}
