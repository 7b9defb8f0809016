package masked

import (
	"strings"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
)

// vocabulary is part of the weight format: a symbol is its place in the list.
var vocabulary = strings.Fields(`<mask> <other> plate if pick logpdf factor
	normal N halfnormal lognormal uniform exponential gamma invgamma beta studentt cauchy halfcauchy laplace logistic
	weibull bernoulli bernoulli_logit binomial binomial_logit poisson poisson_log negbinomial geometric categorical
	+ - * / ^ neg square sqrt abs exp log tanh sigmoid softplus sin cos min max logaddexp nl mm rosenbrock
	> >= < <= == != && || not`)

const (
	maskSymbol = iota
	otherSymbol
	plateSymbol
	ifSymbol
	pickSymbol
	logPDFSymbol
	factorSymbol
)

var symbols = func() map[string]int {
	byName := map[string]int{}
	for symbol, name := range vocabulary {
		byName[name] = symbol
	}
	// An improper prior reads as a proper one at the scale of the data.
	byName[dist.Flat.String()], byName[dist.HalfFlat.String()] = byName["normal"], byName["halfcauchy"]
	return byName
}()

func symbolOf(n *ir.Node) int {
	switch n.Op {
	case ir.If:
		return ifSymbol
	case ir.Pick:
		return pickSymbol
	case ir.LogPDF:
		return logPDFSymbol
	case ir.Factor:
		return factorSymbol
	case ir.Call:
		// The procedure gamma is not the distribution.
		if symbol := symbols[n.Proc.Name]; symbol >= symbols["+"] {
			return symbol
		}
		return otherSymbol
	}
	return max(symbols[n.Family.String()], otherSymbol)
}

func random(n *ir.Node) bool { return n.Op == ir.Sample || n.Op == ir.Observe }

// inputs returns a command's arguments, without an observed value.
func inputs(n *ir.Node) []ir.ID {
	if n.Op == ir.Observe {
		return n.Params()
	}
	return n.Args
}
