package stan_test

import (
	"math"
	"testing"

	"github.com/metappl/metappl/ppl"
)

func BenchmarkBind(b *testing.B) {
	const n = 1000
	x, y, group := make([]float64, n), make([]float64, n), make([]int, n)
	for i := range x {
		x[i], y[i], group[i] = math.Sin(float64(i)), math.Cos(float64(i*i)), 1+i%20
	}
	const head = `data { int N; vector[N] x; vector[N] y; array[N] int group; }
		parameters { vector[20] a; vector[3] b; real<lower=0> s; } model { a ~ normal(0, 1); `
	for name, model := range map[string]string{
		"vectors": "y ~ normal(b[1] + b[2] * x + b[3] * square(x), s);",
		"loop":    "for (n in 1:N) y[n] ~ normal(a[group[n]] + b[2] * x[n], s);",
		"mixture": "for (n in 1:N) target += log_mix(inv_logit(b[3]), normal_lpdf(y[n] | b[1], s), normal_lpdf(y[n] | b[2], s));",
	} {
		p := must(ppl.ParseStan(head + model + "}"))(b)
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				must(p.Bind(ppl.Data{"N": n, "x": x, "y": y, "group": group}))(b)
			}
		})
	}
}
