package sbibm

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/metappl/metappl/internal/running/dist"
)

// Names lists the tasks.
var Names = []string{"gaussian_linear", "gaussian_mixture", "two_moons", "bernoulli_glm", "sir", "slcp", "lotka_volterra"}

type simulation func(r *rand.Rand, theta []float64) (x []float64)

// definitions gives each task's prior and simulation.
var definitions = map[string]func(*Task) (prior string, _ simulation){
	"gaussian_linear": gaussianLinear, "gaussian_mixture": gaussianMixture, "two_moons": twoMoons,
	"bernoulli_glm": bernoulliGLM, "sir": sir, "slcp": slcp, "lotka_volterra": lotkaVolterra,
}

func box(dim int, bound float64) string {
	return fmt.Sprintf("for k in range(%d) { theta[k] ~ uniform(%v, %v) }", dim, -bound, bound)
}

func noisy(r *rand.Rand, theta []float64, sd float64) (x []float64) {
	for _, mean := range theta {
		x = append(x, mean+sd*r.NormFloat64())
	}
	return x
}

func gaussianLinear(t *Task) (string, simulation) {
	// Both scales are variances.
	sd := math.Sqrt(t.constant("simulator_scale: float"))
	prior := fmt.Sprintf("for k in range(%v) { theta[k] ~ normal(0, sqrt(%v)) }",
		t.constant("dim: int"), t.constant("prior_scale: float"))
	return prior, func(r *rand.Rand, theta []float64) []float64 { return noisy(r, theta, sd) }
}

func gaussianMixture(t *Task) (string, simulation) {
	sds, first := t.constants(`"mixture_scales"`, 2), t.constant(`"mixture_weights"`)
	return box(2, t.constant("prior_bound: float")), func(r *rand.Rand, theta []float64) []float64 {
		if r.Float64() < first {
			return noisy(r, theta, sds[0])
		}
		return noisy(r, theta, sds[1])
	}
}

func twoMoons(t *Task) (string, simulation) {
	offset, mean, sd := t.constant(`"base_offset"`), t.constant(`"r_loc"`), t.constant(`"r_scale"`)
	return box(2, t.constant("prior_bound =")), func(r *rand.Rand, theta []float64) []float64 {
		sin, cos := math.Sincos(math.Pi * (r.Float64() - 0.5))
		radius := mean + sd*r.NormFloat64()
		return []float64{radius*cos + offset - math.Abs(theta[0]+theta[1])/math.Sqrt2, radius*sin + (theta[1]-theta[0])/math.Sqrt2}
	}
}

// bernoulliGLM has an offset and a filter, whose prior penalises its second differences. x is the sufficient statistic.
func bernoulliGLM(t *Task) (string, simulation) {
	const dim = 10
	design := t.tensor("files/design_matrix.pt", dim*int(t.constant(`"duration"`)))
	prior := fmt.Sprintf(`theta[0] ~ normal(0, 1 / sqrt(%v))
		for j in range(9) { d[j] := 1 + sqrt(j / 9) }
		theta[1] ~ normal(0, 1 / d[0])
		theta[2] ~ normal(2 * theta[1] / d[1], 1 / d[1])
		for j in range(2, 9) { theta[j + 1] ~ normal((2 * theta[j] - theta[j - 1]) / d[j], 1 / d[j]) }`, t.constant("Binv[0, 0] ="))
	return prior, func(r *rand.Rand, theta []float64) []float64 {
		x := make([]float64, dim)
		for row := range slices.Chunk(design, dim) {
			logit := 0.0
			for k, stimulus := range row {
				logit += theta[k] * float64(stimulus)
			}
			if r.Float64()*(1+math.Exp(-logit)) < 1 {
				for k, stimulus := range row {
					x[k] += float64(stimulus)
				}
			}
		}
		return x
	}
}

// slcp has four points from a normal whose mean, scales and correlation are functions of theta.
func slcp(t *Task) (string, simulation) {
	points, jitter := int(t.constant("self.num_data =")), t.constant("eps =")
	return box(5, t.constant(`"high"`)), func(r *rand.Rand, theta []float64) (x []float64) {
		first, second := theta[2]*theta[2], theta[3]*theta[3]
		sd := math.Sqrt(first*first + jitter)
		along := math.Tanh(theta[4]) * first * second / sd
		across := math.Sqrt(second*second + jitter - along*along)
		for range points {
			z := r.NormFloat64()
			x = append(x, theta[0]+sd*z, theta[1]+along*z+across*r.NormFloat64())
		}
		return x
	}
}

// recorded is the number of times at which a differential equation is observed, from time 0.
const recorded = 10

// pair is the state of a system of two predator-prey equations.
type pair struct{ prey, predators float64 }

// solve returns the states of prey' = (a - b predators) prey and predators' = (d prey - c) predators, a gap apart,
// by the classical Runge-Kutta method with so many steps in each gap.
func solve(s pair, a, b, c, d, gap float64, steps int) (states [recorded]pair) {
	slope := func(s pair) pair { return pair{(a - b*s.predators) * s.prey, (d*s.prey - c) * s.predators} }
	moved := func(s, by pair, h float64) pair { return pair{s.prey + h*by.prey, s.predators + h*by.predators} }
	h := gap / float64(steps)
	states[0] = s
	for i := 1; i < recorded; i++ {
		for range steps {
			k1 := slope(s)
			k2 := slope(moved(s, k1, h/2))
			k3 := slope(moved(s, k2, h/2))
			k4 := slope(moved(s, k3, h))
			s = moved(moved(s, moved(k1, k4, 1), h/6), moved(k2, k3, 1), h/3)
		}
		states[i] = s
	}
	return states
}

// sir counts the infected in samples from an epidemic, in which the susceptible are prey that do not breed.
func sir(t *Task) (string, simulation) {
	const stepsInGap = 68
	people, infected, sampled := t.constant("N: float"), t.constant("I0: float"), t.constant("total_count: int")
	medians, sds, gap := t.constants(`"loc"`, 2), t.constants(`"scale"`, 2), t.constant("saveat: float")*t.constant("us[:, 1, ::")
	prior := fmt.Sprintf("theta[0] ~ lognormal(log(%v), %v); theta[1] ~ lognormal(log(%v), %v)", medians[0], sds[0], medians[1], sds[1])
	return prior, func(r *rand.Rand, theta []float64) (x []float64) {
		for _, s := range solve(pair{1 - infected/people, infected / people}, 0, theta[0], theta[1], theta[0], gap, stepsInGap) {
			x = append(x, dist.Fixed(dist.Binomial, sampled, min(max(s.predators, 0), 1), 0).Sample(r))
		}
		return x
	}
}

// lotkaVolterra has the prey and then the predators, with lognormal noise.
func lotkaVolterra(t *Task) (string, simulation) {
	const stepsInGap = 120
	start, bounds, noise := t.constants("self.u0 =", 2), t.constants(".clamp(", 2), t.constant(" scale=")
	gap := t.constant("saveat: float") * t.constant("us[:, :, ::")
	prior := fmt.Sprintf("means := [%v, %v]; for k in range(4) { theta[k] ~ lognormal(means[k - 2 * floor(k / 2)], %v) }",
		t.constant("mu_p1 ="), t.constant("mu_p2 ="), t.constant("sigma_p ="))
	return prior, func(r *rand.Rand, theta []float64) []float64 {
		x := make([]float64, 2*recorded)
		for i, s := range solve(pair{start[0], start[1]}, theta[0], theta[1], theta[2], theta[3], gap, stepsInGap) {
			x[i], x[recorded+i] = s.prey, s.predators
		}
		for i := range x {
			x[i] = min(max(x[i], bounds[0]), bounds[1]) * math.Exp(noise*r.NormFloat64())
		}
		return x
	}
}
