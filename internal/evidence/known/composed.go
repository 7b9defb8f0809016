package known

import (
	"fmt"
	"math/rand/v2"
	"strings"

	"github.com/metappl/metappl/ppl"
)

// Composed returns a family with no plan: up to five latents and two kinds of
// observation, whose distributions and expressions are drawn from most of the
// language, on 10 to 300 simulated rows. The answers are for asinh of each latent,
// which has moments however heavy the tails are.
func Composed() Family { return Family{"composed", composed} }

// Each capital stands for a random part: R for a real expression, P for a positive
// one, U for a probability, V for a variable, and C for a positive constant. L is
// one real expression wherever it stands.
var (
	realForms = []string{
		"(R + R)", "(R + R)", "(R - C * R)", "(R * R)", "(R * R)", "(V / P)", "(if (V > C - 1) R else R)",
		"C * sin(R)", "cos(R)", "C * tanh(R)", "abs(R)", "square(R)", "softplus(R)", "cbrt(R)", "erf(R)", "mm(R)", "nl(R)",
		"C * floor(R)", "C * sign(R)", "min(R, R)", "max(R, R)", "hypot(R, R)", "logaddexp(R, R)",
	}
	positiveForms = []string{"C", "C", "softplus(R)", "exp(2 * tanh(R))", "(0.1 + abs(R))", "(0.3 + square(R))",
		"(0.5 + abs(R))^0.7"}
	lawForms = []string{
		"normal(R, C)", "normal(R, C)", "normal(R, C)", "normal(R, C)", "normal(R, C)", "normal(R, P)", "normal(R, P)",
		"studentt(1 + C, R, C)", "cauchy(R, C)", "laplace(R, P)", "logistic(R, C)", "uniform(L - P, L + C)",
		"halfnormal(P)", "halfcauchy(P)", "lognormal(asinh(R), C / 3)", "exponential(P)", "gamma(0.4 + C, P)",
		"invgamma(1 + C, P)", "weibull(0.5 + C, P)", "bernoulli(U)", "bernoulli_logit(R)", "binomial(12, U)",
		"poisson(P)", "negbinomial(P, 1 + C)", "geometric(U)", "categorical(P, P, 1)",
	}
)

type composer struct {
	r         *rand.Rand
	variables []string
}

func (c *composer) pick(forms []string) string { return forms[c.r.IntN(len(forms))] }

// fill replaces a form's capitals, with expressions nested at most so deep.
func (c *composer) fill(form string, depth int) string {
	var text strings.Builder
	shared := ""
	for _, letter := range form {
		switch {
		case letter == 'L' && shared == "":
			shared = c.fill("R", depth)
			fallthrough
		case letter == 'L':
			text.WriteString(shared)
		case letter == 'R' && depth > 0 && c.variables != nil:
			text.WriteString(c.fill(c.pick(realForms), depth-1-c.r.IntN(2)))
		case (letter == 'R' || letter == 'V') && c.variables != nil:
			text.WriteString(c.pick(c.variables))
		case letter == 'R':
			fmt.Fprintf(&text, "(%.2f)", 2*c.r.NormFloat64())
		case letter == 'P':
			text.WriteString(c.fill(c.pick(positiveForms), depth))
		case letter == 'U':
			text.WriteString(c.fill("0.01 + 0.98 * sigmoid(R)", depth))
		case letter == 'C':
			fmt.Fprintf(&text, "%.2f", logUniform(c.r, 0.2, 5))
		default:
			text.WriteRune(letter)
		}
	}
	return text.String()
}

func composed(r *rand.Rand) (c Case, err error) {
	var latents, shown []string
	source := "data x\n"
	for k := range 1 + r.IntN(5) {
		prior := composer{r: r}
		if r.IntN(2) == 0 {
			prior.variables = latents
		}
		source += fmt.Sprintf("z%d ~ %s; shown%[1]d := asinh(z%[1]d)\n", k, prior.fill(prior.pick(lawForms), r.IntN(2)))
		latents, shown = append(latents, fmt.Sprint("z", k)), append(shown, fmt.Sprint("shown", k))
	}
	// A row's predictor always meets a latent, so that no parameter is a constant.
	rows := composer{r, append(latents, "(x[i] * z0)")}
	for range 1 + r.IntN(2) {
		source += fmt.Sprintf("for i in range(len(x)) { obs(%s, 1) }\n", rows.fill(rows.pick(lawForms), 1+r.IntN(3)))
	}
	x := make([]float64, int(logUniform(r, 10, 301)))
	for i := range x {
		x[i] = 1.5 * r.NormFloat64()
	}
	if c, err = bound(source, ppl.Data{"x": x}, nil); err != nil {
		return c, err
	}
	c.Program, _, err = c.Program.Simulate(r)
	if err != nil {
		return c, err
	}
	c.ByForce = true
	c.Answer, err = weighMany(c.Program, shown, 100, r)
	for name, m := range c.Answer {
		if m.SD < 0.01 { // a latent that is all but certain has no sd that sampling can find
			delete(c.Answer, name)
		}
	}
	return c, err
}
