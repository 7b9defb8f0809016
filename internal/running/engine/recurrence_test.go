package engine_test

import (
	"math"
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/ppl"
)

// A series has a model, and its log density and gradient as a Go programmer would
// write them: one loop, with the derivatives carried forward where that is
// cheaper than a second loop backward. The priors are flat, and each scale is the
// exponential of a latent, so that only the loops are compared.
type series struct {
	name, text string
	at         []float64
	byHand     func(y, u, gradient []float64) float64
}

const halfLog2Pi = 0.9189385332046727

var allSeries = []series{
	{"garch", `data y; mu ~ flat(); alpha0 ~ flat(); alpha1 ~ flat(); beta1 ~ flat()
		s[0] := 0.5
		for t in range(1, len(y)) { s[t] := sqrt(alpha0 + alpha1 * (y[t - 1] - mu)^2 + beta1 * s[t - 1]^2) }
		for t in range(len(y)) { obs(normal(mu, s[t]), y[t]) }`, []float64{0.1, 0.4, 0.2, 0.5}, garchByHand},
	{"arma", `data y; mu ~ flat(); phi ~ flat(); theta ~ flat(); logSigma ~ flat()
		sigma := exp(logSigma)
		nu[0] := mu + phi * mu
		for t in range(1, len(y)) { nu[t] := mu + phi * y[t - 1] + theta * (y[t - 1] - nu[t - 1]) }
		for t in range(len(y)) { obs(normal(nu[t], sigma), y[t]) }`, []float64{0.1, 0.4, 0.2, 0.1}, armaByHand},
	{"hmm", `data y; for k in range(2) { mu[k] ~ flat() }; p ~ flat(); q ~ flat()
		from0 := [p, 1 - p]; from1 := [q, 1 - q]
		for k in range(2) { g[0][k] := logpdf(normal(mu[k], 1), y[0]) }
		for t in range(1, len(y)) { for k in range(2) {
			g[t][k] := logaddexp(g[t - 1][0] + log(from0[k]), g[t - 1][1] + log(from1[k])) + logpdf(normal(mu[k], 1), y[t])
		} }
		factor(logaddexp(g[len(y) - 1][0], g[len(y) - 1][1]))`, []float64{-0.5, 1, 0.7, 0.2}, hmmByHand},
}

func garchByHand(y, u, gradient []float64) (logDensity float64) {
	mu, alpha0, alpha1, beta1 := u[0], u[1], u[2], u[3]
	var dMu, d0, d1, dBeta, gMu, g0, g1, gBeta float64 // d is of the variance
	variance := 0.25
	for _, x := range y {
		e, precision := x-mu, 1/variance
		logDensity -= (e*e*precision + math.Log(variance)) / 2
		slope := (e*e*precision - 1) * precision / 2
		gMu, g0, g1, gBeta = gMu+slope*dMu+e*precision, g0+slope*d0, g1+slope*d1, gBeta+slope*dBeta
		dMu, d0, d1, dBeta = beta1*dMu-2*alpha1*e, 1+beta1*d0, e*e+beta1*d1, variance+beta1*dBeta
		variance = alpha0 + alpha1*e*e + beta1*variance
	}
	gradient[0], gradient[1], gradient[2], gradient[3] = gMu, g0, g1, gBeta
	return logDensity - float64(len(y))*halfLog2Pi
}

func armaByHand(y, u, gradient []float64) float64 {
	mu, phi, theta, precision := u[0], u[1], u[2], math.Exp(-2*u[3])
	nu, dMu, dPhi, dTheta := mu+phi*mu, 1+phi, mu, 0.0
	var squares, gMu, gPhi, gTheta float64
	for _, x := range y {
		e := x - nu
		squares, gMu, gPhi, gTheta = squares+e*e, gMu+e*dMu, gPhi+e*dPhi, gTheta+e*dTheta
		nu, dMu, dPhi, dTheta = mu+phi*x+theta*e, 1-theta*dMu, x-theta*dPhi, e-theta*dTheta
	}
	n := float64(len(y))
	gradient[0], gradient[1], gradient[2], gradient[3] = gMu*precision, gPhi*precision, gTheta*precision, squares*precision-n
	return -squares*precision/2 - n*(u[3]+halfLog2Pi)
}

// hmmByHand follows the text, in log space.
func hmmByHand(y, u, gradient []float64) float64 {
	logAddExp := func(a, b float64) (sum, shareOfA float64) {
		e := math.Exp(-math.Abs(a - b))
		if a > b {
			return a + math.Log1p(e), 1 / (1 + e)
		}
		return b + math.Log1p(e), e / (1 + e)
	}
	p, q := u[2], u[3]
	from0, from1 := [2]float64{math.Log(p), math.Log(1 - p)}, [2]float64{math.Log(q), math.Log(1 - q)}
	slope0, slope1 := [2]float64{1 / p, -1 / (1 - p)}, [2]float64{1 / q, -1 / (1 - q)}
	var g [2]float64
	var d [2][4]float64
	for t, x := range y {
		last, lastD := g, d
		for k := range 2 {
			if t > 0 {
				var w float64
				g[k], w = logAddExp(last[0]+from0[k], last[1]+from1[k])
				for i := range 4 {
					d[k][i] = w*lastD[0][i] + (1-w)*lastD[1][i]
				}
				d[k][2], d[k][3] = d[k][2]+w*slope0[k], d[k][3]+(1-w)*slope1[k]
			}
			e := x - u[k]
			g[k], d[k][k] = g[k]-e*e/2-halfLog2Pi, d[k][k]+e
		}
	}
	logDensity, w := logAddExp(g[0], g[1])
	for i := range gradient {
		gradient[i] = w*d[0][i] + (1-w)*d[1][i]
	}
	return logDensity
}

func noise(n int) []float64 {
	r, y := rand.New(rand.NewPCG(7, 8)), make([]float64, n)
	for i := range y {
		y[i] = r.NormFloat64()
	}
	return y
}

func liveBytes() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

const longSeries = 100_000

func TestLongSeriesMatchTheirLoopsInLittleMemory(t *testing.T) {
	const allowed = 30e6
	y := noise(longSeries)
	for _, s := range allSeries {
		before := liveBytes()
		p := bind(t, s.text, ppl.Data{"y": y})
		_, d := graphOf(t, p)
		got, want := make([]float64, len(s.at)), make([]float64, len(s.at))
		value, wantValue := d.Gradient(s.at, got), s.byHand(y, s.at, want)
		if !near(value, wantValue, 1e-10) || !floats.EqualApprox(got, want, 1e-5) {
			t.Errorf("%s: %v with gradient %v, want %v and %v", s.name, value, got, wantValue, want)
		}
		if used := liveBytes() - before; used > allowed {
			t.Errorf("%s holds %.0f MB", s.name, used/1e6)
		}
		runtime.KeepAlive([]any{p, d})
	}
}

// BenchmarkRecurrence times a gradient of 100,000 steps and its loop in Go by turns,
// and reports the quickest of each, which other work on the machine disturbs least.
// MB is what the bound program and its density hold.
func BenchmarkRecurrence(b *testing.B) {
	y := noise(longSeries)
	for _, s := range allSeries {
		b.Run(s.name, func(b *testing.B) {
			before, gradient := liveBytes(), make([]float64, len(s.at))
			p := bind(b, s.text, ppl.Data{"y": y})
			_, d := graphOf(b, p)
			graph, loop := time.Hour, time.Hour
			for b.Loop() {
				start := time.Now()
				d.Gradient(s.at, gradient)
				middle := time.Now()
				s.byHand(y, s.at, gradient)
				graph, loop = min(graph, middle.Sub(start)), min(loop, time.Since(middle))
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(graph)/longSeries, "ns/step")
			b.ReportMetric(float64(loop)/longSeries, "go-ns/step")
			b.ReportMetric(float64(graph)/float64(loop), "ratio")
			b.ReportMetric((liveBytes()-before)/1e6, "MB")
			runtime.KeepAlive([]any{p, d})
		})
	}
}
