package lower

import (
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// normalMixture returns a mixture of multivariate normals. Its parameters are the weights, and then
// the mean and the factor of each part.
func (l *lowerer) normalMixture(e *syntax.Expr, weights []value, parts []law) law {
	d := law{Expr: e, params: weights, joint: &jointLaw{ranks: make([]int, len(weights)), factorise: (*lowerer).mixNormals}}
	for _, part := range parts {
		if !isMultiNormal(part.Expr) {
			l.fail(part.Pos, fault.ErrUnsupported, 0, "a mixture of vectors takes only mvnormal and mvnormal_cholesky, not %.80s", part.Expr)
		}
		d.params, d.joint.ranks = append(d.params, part.params...), append(d.joint.ranks, part.joint.ranks...)
	}
	return d
}

func isMultiNormal(e *syntax.Expr) bool {
	return e.Kind == syntax.Call && (e.Name == "mvnormal" || e.Name == "mvnormal_cholesky")
}

// mixNormals makes each element a mixture of its parts' conditionals, weighted by how well each part
// explains the earlier elements. The parts go in step, so the elements are unrolled.
func (l *lowerer) mixNormals(e *syntax.Expr, params []value, visit visitor) {
	count := len(params) / 3
	weights, first := l.liftAll(params[:count]), params[count]
	residuals, logWeights := make([][]value, count), make([]value, count)
	for k := range l.fixedLength(e, first) {
		index, parts := l.number(float64(k)), make([]law, count)
		for j := range parts {
			mean, factor := params[count+2*j], params[count+2*j+1]
			l.sameLength(e, first, mean, true)
			l.sameLength(e, mean, factor, true)
			row, scale := l.factorRow(e, mean, factor, index)
			location := mean.array.at(index)
			for i, residual := range residuals[j] {
				location = l.apply(e, proc.Add, location, l.apply(e, proc.Mul, row.array.at(l.number(float64(i))), residual))
			}
			parts[j] = law{Expr: e, family: dist.Normal, params: []value{location, scale}}
		}
		d := l.mixtureOf(e, weights, parts)
		x := visit.conditional(index, d.family, d.params...)
		var total value
		for j, part := range parts {
			if k == 0 {
				logWeights[j] = l.apply(e, proc.Log, weights[j])
			}
			residuals[j] = append(residuals[j], l.apply(e, proc.Div, l.apply(e, proc.Sub, x, part.params[0]), part.params[1]))
			logWeights[j] = l.apply(e, proc.Add, logWeights[j], l.logDensity(e, part, x))
			if j == 0 {
				total = logWeights[j]
			} else {
				total = l.apply(e, proc.LogAddExp, total, logWeights[j])
			}
		}
		weights = make([]value, count)
		for j := range weights {
			weights[j] = l.apply(e, proc.Exp, l.apply(e, proc.Sub, logWeights[j], total))
		}
	}
}
