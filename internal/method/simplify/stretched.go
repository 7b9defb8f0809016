package simplify

import (
	"math"
	"strings"

	"github.com/metappl/metappl/internal/running/dist"
)

// stretchedPrefixes start the name of the latent that unbound puts in place of one of each family.
var stretchedPrefixes = map[dist.Family]string{dist.Gamma: "stretched log ", dist.Beta: "stretched logit "}

// Unstretched returns the values of the program's own latent, given those of a latent of that name in a part's
// graph. They are the same slice unless the latent is stretched.
func Unstretched(name string, values []float64) []float64 {
	var value func(w float64) float64
	switch {
	case strings.HasPrefix(name, stretchedPrefixes[dist.Gamma]):
		value = func(w float64) float64 { return math.Exp(w - math.Exp(-w)) }
	case strings.HasPrefix(name, stretchedPrefixes[dist.Beta]):
		value = func(w float64) float64 { return 1 / (1 + math.Exp(-2*math.Sinh(w))) }
	default:
		return values
	}
	own := make([]float64, len(values))
	for i, w := range values {
		own[i] = value(w)
	}
	return own
}

// Stretched is the inverse of Unstretched: the values of a stretched latent of that name, given a way to get
// those of the program's own. It returns nil for any other name, or if own does.
func Stretched(name string, own func(name string) []float64) []float64 {
	if plain, ok := strings.CutPrefix(name, stretchedPrefixes[dist.Beta]); ok {
		values := own(plain)
		for i, x := range values {
			values[i] = math.Asinh(math.Log(x/(1-x)) / 2)
		}
		return values
	}
	plain, ok := strings.CutPrefix(name, stretchedPrefixes[dist.Gamma])
	if !ok {
		return nil
	}
	values := own(plain)
	for i, x := range values {
		// Newton's method on w - exp(-w) = log x, from the root of whichever term is the greater.
		const steps = 4
		log := math.Log(x)
		w := max(log, 0) - math.Log1p(max(-log, 0))
		for range steps {
			decay := math.Exp(-w)
			w -= (w - decay - log) / (1 + decay)
		}
		values[i] = w
	}
	return values
}
