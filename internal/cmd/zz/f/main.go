package main

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"strconv"
	"time"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/repeated"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/ppl"
	"gonum.org/v1/gonum/stat/distuv"
)

func main() {
	from, _ := strconv.Atoi(os.Args[1])
	to, _ := strconv.Atoi(os.Args[2])
	counts := map[string]int{}
	for seed := from; seed < to; seed++ {
		r := rand.New(rand.NewPCG(uint64(seed), 7))
		J := []int{5, 8, 15, 40}[r.IntN(4)]
		tau, mu := []float64{0.01, 0.3, 1, 3}[r.IntN(4)], []float64{0, -2, -4, 1}[r.IntN(4)]
		kind, pk := r.IntN(4), r.IntN(4)
		n, k := make([]float64, J), make([]float64, J)
		size := []float64{1, 3, 20, 500}[r.IntN(4)]
		for j := range n {
			e := mu + tau*r.NormFloat64()
			n[j] = size
			switch kind {
			case 0, 1:
				k[j] = distuv.Binomial{N: size, P: 1 / (1 + math.Exp(-e)), Src: r}.Rand()
			case 2:
				k[j] = distuv.Poisson{Lambda: size * math.Exp(e), Src: r}.Rand()
			case 3:
				n[j] = 1 / math.Sqrt(size)
				k[j] = e + n[j]*distuv.StudentsT{Nu: 3, Sigma: 1, Src: r}.Rand()
			}
		}
		like := []string{"binomial_logit(n[j], e[j])", "binomial(n[j], sigmoid(e[j]))", "poisson(n[j] * exp(e[j]))", "studentt(3, e[j], n[j])"}[kind]
		prior := []string{"tau ~ halfcauchy(2)", "tau ~ lognormal(0, 1.5)", "v ~ invgamma(0.5, 0.01); tau := sqrt(v)", "tau ~ uniform(0, 10)"}[pk]
		lp := func(t float64) float64 { // density of log tau
			switch pk {
			case 0:
				return math.Log(t) - math.Log1p(t*t/4)
			case 1:
				return -math.Pow(math.Log(t)/1.5, 2) / 2
			case 2:
				return -math.Log(t) - 0.01/(t*t)
			}
			return math.Log(t)
		}
		text := "data n, k\nmu ~ normal(0, 3)\n" + prior + "\nfor j in range(len(k)) { e[j] ~ normal(mu, tau); obs(" + like + ", k[j]) }"
		p, _ := ppl.Parse(text)
		p, err := p.Bind(ppl.Data{"n": n, "k": k})
		if err != nil {
			panic(err)
		}
		ctx, cancel := context.WithCancel(context.Background())
		t0 := experiment.CPUTime()
		var att []infer.Attempt
		res, err := infer.Posterior(ctx, p, infer.Config{Seed: uint64(seed), Workers: 1, TimeLimit: 20 * time.Second, Progress: func(a infer.Attempt) {
			att = append(att, a)
			if a.Rejected != "" && (a.Method != infer.ByNested || a.Rejected[0] != 'T' && a.Rejected[0] != 'P') {
				cancel()
			}
		}})
		took := experiment.CPUTime() - t0
		cancel()
		label := fmt.Sprint("seed ", seed, " J ", J, " tau ", tau, " mu ", mu, " kind ", kind, " prior ", pk, " size ", size, " ", took.Round(time.Millisecond))
		if err != nil {
			counts["declined"]++
			fmt.Printf("%s %.50s\n", label, att[min(1, len(att)-1)].String())
			continue
		}
		counts[string(res.Method)]++
		// Reference: a grid over mu, log tau and e in asinh spacing around each datum.
		ll := func(j int, e float64) float64 {
			switch kind {
			case 0, 1:
				return k[j]*e - n[j]*(max(e, 0)+math.Log1p(math.Exp(-math.Abs(e))))
			case 2:
				return k[j]*e - n[j]*math.Exp(min(e, 300))
			}
			return -2 * math.Log1p(math.Pow((k[j]-e)/n[j], 2)/3)
		}
		mv, _ := res.Draws.Var("mu")
		distinct := map[float64]int{}
		for j := range k {
			distinct[k[j]]++
		}
		const Q = 240
		zs, work, es, lw := make([]float64, Q), make([]float64, Q), make([]float64, Q), make([]float64, Q)
		_ = zs
		type cell struct{ w, mu, tau, e1, e2 float64 }
		var cells []cell
		hi := 7.0
		if pk == 3 {
			hi = math.Log(10)
		}
		for lt := hi - 0.08; lt > -9; lt -= 0.16 {
			t := math.Exp(lt)
			for s := -4.5; s <= 4.5; s += 0.25 {
				scale := mv.SD() / 3
				m := mv.Mean() + scale*math.Sinh(s)
				c := cell{w: lp(t) - m*m/18 + math.Log(math.Cosh(s)), mu: m, tau: t}
				seen := map[float64]bool{}
				for j := range k {
					if seen[k[j]] {
						continue
					}
					seen[k[j]] = true
					var c0, s0 float64
					switch kind {
					case 0, 1:
						c0, s0 = math.Log((k[j]+.5)/(n[j]-k[j]+.5)), math.Sqrt(1/(k[j]+.5)+1/(n[j]-k[j]+.5))
					case 2:
						c0, s0 = math.Log((k[j]+.5)/n[j]), 1/math.Sqrt(k[j]+.5)
					default:
						c0, s0 = k[j], n[j]
					}
					centre, w := (c0/(s0*s0)+m/(t*t))/(1/(s0*s0)+1/(t*t)), 1/math.Sqrt(1/(s0*s0)+1/(t*t))
					reach := math.Asinh((math.Abs(m-centre) + 6*t + 6*w) / w)
					const q = 48
					g := math.Exp(2 * reach / q)
					x := math.Exp(-reach) * math.Sqrt(g)
					for i := range q {
						es[i] = centre + w*(x-1/x)/2
						work[i] = (x + 1/x) / 2
						lw[i] = ll(j, es[i]) - (es[i]-m)*(es[i]-m)/(2*t*t)
						x *= g
					}
					top := vec.MaxOf(lw[:q])
					vec.ExpShift(lw[:q], lw[:q], top)
					vec.Mul(lw[:q], lw[:q], work[:q])
					sum := vec.Sum(lw[:q])
					c.w += float64(distinct[k[j]]) * (top + math.Log(sum*w*reach/t))
					for i := 0; j == 0 && i < q; i++ {
						a := math.Asinh(es[i])
						c.e1, c.e2 = c.e1+a*lw[i]/sum, c.e2+a*a*lw[i]/sum
					}
				}
				cells = append(cells, c)
			}
		}
		top := math.Inf(-1)
		for _, c := range cells {
			if c.w > top {
				top = c.w
			}
		}
		var S [7]float64
		for _, c := range cells {
			if w := math.Exp(c.w - top); w > 0 {
				a, b := math.Asinh(c.mu), math.Asinh(c.tau)
				for i, x := range []float64{1, a, a * a, b, b * b, c.e1, c.e2} {
					S[i] += w * x
				}
			}
		}
		if os.Getenv("ZZ") != "" {
			fmt.Println(k, res.Report.ParetoK, res.Draws.Len())
			tv, _ := res.Draws.Var("tau")
			for _, cut := range []float64{3, 10, 30, 100, 300} {
				s, c := 0.0, 0
				for _, c := range cells { if c.tau > cut { s += math.Exp(c.w - top) } }
				for _, t := range tv.Values() { if t > cut { c++ } }
				g, _ := repeated.Share(res.Draws, func(x ...float64) bool { return x[0] > cut }, "tau")
				fmt.Printf("P(tau>%v) %.4f want %.4f draws %d\n", cut, g, s/S[0], c)
			}
		}
		ref := repeated.Moments{}
		for i, name := range []string{"mu", "tau", "e[0]"} {
			m := S[1+2*i] / S[0]
			ref[name] = [2]float64{m, math.Sqrt(S[2+2*i]/S[0] - m*m)}
		}
		got, _ := repeated.MomentsOf(res.Draws, []string{"mu", "tau", "e[0]"})
		if e := got.Error(ref); !(e < 0.14) || took > 400*time.Millisecond {
			fmt.Printf("%s %s ERR %.2f %.3v %.3v\n", label, res.Method, e, got, ref)
		}
	}
	fmt.Println(counts)
}
