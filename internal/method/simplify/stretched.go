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
