package simplify

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/algebra"
	"github.com/metappl/metappl/internal/graph/interval"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/junction"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/internal/running/vec"
)

// network is the exact posterior of some discrete latents.
type network struct {
	tree     *junction.Tree
	logTotal float64
	// vars and least hold each of the tree's variables, and the value of its state 0.
	vars   []variable
	least  []float64
	counts []int
	// logProbabilities lists the joint states if some need draws beyond their share.
	logProbabilities []float64
}

const (
	// mostTreeStates caps the tables of a network, at 400 MB and about a second.
	mostTreeStates = 50_000_000
	// mostCountStates caps the values of one latent.
	mostCountStates = 1 << 21
	// A count with no upper bound is cut off where its log prior has fallen by firstDepth.
	// The cut moves out until the posterior of the last values before it is below edgeMass.
	firstDepth = 100
	edgeMass   = 1e-18
	edgeStates = 16
)

// eliminate solves a part whose latents are all discrete, or returns nil.
func (s *simplifier) eliminate(factors []factor) *network {
	for depth := float64(firstDepth); depth < 1e7; depth *= 8 {
		t := s.newTabulator()
		cut, ok := t.includeAll(factors, depth)
		if !ok {
			return nil
		}
		n := t.solve(factors, cut == nil)
		if n == nil || cut == nil {
			return n
		}
		if math.IsInf(n.logTotal, -1) {
			continue
		}
		marginals := n.tree.Marginals()
		reachesEdge := func(v junction.Var) bool { return vec.Sum(marginals[v][len(marginals[v])-edgeStates:]) > edgeMass }
		if !slices.ContainsFunc(cut, reachesEdge) {
			return n
		}
	}
	return nil
}

// includeAll includes every latent, and returns those that it had to cut off.
func (t *tabulator) includeAll(factors []factor, depth float64) (cut []junction.Var, ok bool) {
	// A number of trials is at least each count that was observed of it.
	observed := map[term]float64{}
	for _, f := range factors {
		if n := t.Node(f.Term); isBinomial(n) && n.Args[2].Known() {
			observed[n.Args[0]] = max(observed[n.Args[0]], n.Args[2].Value())
		}
	}
	greatest := map[term]float64{}
	for _, f := range factors {
		if f.Of == algebra.NoVar {
			continue
		}
		n, own := t.Node(f.Term), t.Vars[f.Of].Term
		lo, hi := t.least(f.Of), t.Vars[f.Of].Range.Hi
		if seen, ok := observed[own]; ok {
			lo = max(lo, math.Floor(seen))
		}
		if trials, ok := greatest[n.Args[0]]; ok && isBinomial(n) {
			hi = min(hi, trials)
		} else if math.IsInf(hi, 1) {
			hi, cut = t.cutOff(n, lo, depth), append(cut, junction.Var(len(t.vars)))
		}
		lo = min(lo, hi)
		if !(hi-lo < mostCountStates) {
			return nil, false
		}
		greatest[own] = hi
		t.include(f.Of, lo, int(hi-lo)+1)
	}
	return cut, true
}

func isBinomial(n *algebra.Node) bool {
	return n.Op == ir.LogPDF && (n.Family == dist.Binomial || n.Family == dist.BinomialLogit)
}

// cutOff returns a value beyond which a count's prior, at its widest, is e^-depth of what
// it is at the least value or its mean. It is infinite if there is no such bound.
func (s *simplifier) cutOff(prior *algebra.Node, least, depth float64) float64 {
	ranges := s.Ranges(params(prior))
	var widest dist.Dist
	switch prior.Family {
	case dist.Poisson, dist.PoissonLog:
		widest = dist.New(prior.Family, ranges[0].Hi)
	case dist.Geometric:
		widest = dist.New(prior.Family, ranges[0].Lo)
	case dist.NegBinomial:
		widest = dist.New(prior.Family, ranges[0].Hi, ranges[1].Lo)
	default:
		return math.Inf(1)
	}
	mean, _ := widest.Moments()
	from := max(least, math.Ceil(mean))
	for width := 2.0 * edgeStates; width < mostCountStates; width = math.Ceil(1.25 * width) {
		if widest.LogProb(from+width) <= widest.LogProb(from)-depth {
			return from + width
		}
	}
	return math.Inf(1)
}

// tablesOf tabulates the factors and the definitions that they need, as log probabilities
// that are never NaN. Factors with the same scope share a table. It also returns those
// that have no included variable.
func (t *tabulator) tablesOf(factors []factor) (tables []potential, others []factor) {
	// Most that share a scope are neighbours, or have a single variable.
	var groups [][]potential
	single := map[junction.Var]int{}
	for _, f := range factors {
		made := t.table(f.Term)
		if len(made.Scope) == 0 {
			others = append(others, f)
			continue
		}
		t.Spend(len(made.Values) / 4)
		made.Values = t.weighted(made.Values, f.Weight)
		k, found := len(groups)-1, len(groups) > 0 && slices.Equal(groups[len(groups)-1][0].Scope, made.Scope)
		if len(made.Scope) == 1 {
			k, found = single[made.Scope[0]]
		}
		if !found {
			k, groups = len(groups), append(groups, nil)
			if len(made.Scope) == 1 {
				single[made.Scope[0]] = k
			}
		}
		groups[k] = append(groups[k], made)
	}
	for _, group := range groups {
		tables = append(tables, t.product(group, group[0].Scope))
	}
	return append(tables, t.definitions...), others
}

// orImpossible is -Inf at NaN or +Inf, which give a run no weight, and elsewhere its argument.
var orImpossible = proc.New("possible", 1, func(x, _ float64) float64 {
	if x < math.Inf(1) {
		return x
	}
	return math.Inf(-1)
}, func(_, _ float64) (float64, float64) { return 1, 0 })

func (s *simplifier) weighted(values []term, weight float64) []term {
	out := make([]term, len(values))
	for i, x := range values {
		switch {
		case weight == 1 && x.Value() < math.Inf(1):
			out[i] = x
		case i > 0 && x == values[i-1]:
			out[i] = out[i-1]
		case x.Known() || s.Range(x).NaN:
			out[i] = s.Call(orImpossible, s.Mul(algebra.Number(weight), x))
		default:
			out[i] = s.Mul(algebra.Number(weight), x)
		}
	}
	return out
}

// product adds up tables of logarithms over a scope that includes theirs. It goes pairwise,
// so that neighbouring states share most of their sums.
func (t *tabulator) product(tables []potential, scope []junction.Var) potential {
	if len(tables) == 1 {
		return potential{Scope: scope, Values: tables[0].Spread(t.counts, scope)}
	}
	a, b := t.product(tables[:len(tables)/2], scope).Values, t.product(tables[len(tables)/2:], scope).Values
	t.Spend(len(a) / 4)
	sum := make([]term, len(a))
	for i := range sum {
		switch {
		case a[i] == algebra.Impossible || b[i] == algebra.Impossible:
			sum[i] = algebra.Impossible
		case i > 0 && a[i] == a[i-1] && b[i] == b[i-1]:
			sum[i] = sum[i-1]
		default:
			sum[i] = t.Add(a[i], b[i])
		}
	}
	return potential{Scope: scope, Values: sum}
}

func order[T any](counts []int, tables []junction.Table[T], limit int) *junction.Plan {
	scopes := make([][]junction.Var, len(tables))
	for k, table := range tables {
		scopes[k] = table.Scope
	}
	return junction.NewPlan(counts, scopes, limit)
}

// solve eliminates the variables of factors that have no others. With trim it first drops impossible values.
func (t *tabulator) solve(factors []factor, trim bool) *network {
	tables, _ := t.tablesOf(factors)
	numbers := make([]junction.Table[float64], len(tables))
	for k, table := range tables {
		numbers[k] = junction.Table[float64]{Scope: table.Scope, Values: make([]float64, len(table.Values))}
		for i, x := range table.Values {
			numbers[k].Values[i] = x.Value()
		}
	}
	if trim {
		counts, origins := junction.Trim(t.counts, numbers)
		for k, origin := range origins {
			t.counts[k], t.origins[k] = counts[k], t.origins[k]+float64(origin)
		}
	}
	plan := order(t.counts, numbers, mostTreeStates)
	if plan == nil {
		return nil
	}
	tree, err := plan.Solve(t.ctx, numbers)
	if err != nil {
		fault.Throw(err)
	}
	return &network{tree: tree, logTotal: tree.LogTotal, vars: t.vars, least: t.origins, counts: t.counts}
}

// A sum whose formula has more commands than these is slower to sample than its latents.
const (
	sumBase      = 100_000
	sumPerFactor = 100
)

// sumOut removes the discrete latents of a part that also has others, by an elimination
// whose tables hold formulas. It leaves the part as it is if that is too costly.
func (s *simplifier) sumOut(factors []factor, c *completion) []factor {
	t := s.newTabulator()
	mostNodes := sumBase + sumPerFactor*len(factors)
	var rest []factor
	steps := s.newCompletion()
	done := s.attempt(exactWork+20*mostNodes, func() bool {
		before := s.Len()
		t.includeSummable(factors)
		if len(t.vars) == 0 {
			return false
		}
		tables, others := t.tablesOf(factors)
		plan := order(t.counts, tables, mostNodes)
		if plan == nil || s.Len()-before > 2*mostNodes {
			return false
		}
		source := factors[slices.IndexFunc(factors, func(f factor) bool { return f.Of == t.vars[0] })]
		rest = append(others, t.sumBuckets(plan, tables, source, &steps)...)
		return s.Len()-before <= 4*mostNodes
	})
	if !done {
		return factors
	}
	c.steps = append(c.steps, steps.steps...)
	return rest
}

// includeSummable includes the latents of finitely many values that no prior of a latent
// that stays depends on.
func (t *tabulator) includeSummable(factors []factor) {
	stays := map[term]bool{}
	for _, f := range slices.Backward(factors) {
		if f.Of != algebra.NoVar && (stays[t.Vars[f.Of].Term] || t.states(f.Of) > sumBase) {
			t.Walk(func(x term, n *algebra.Node) bool {
				isNew := n.Discrete && !stays[x]
				stays[x] = true
				return isNew
			}, f.Term, t.Vars[f.Of].Term)
		}
	}
	for _, f := range factors {
		if f.Of != algebra.NoVar && !stays[t.Vars[f.Of].Term] {
			t.include(f.Of, t.least(f.Of), int(t.states(f.Of)))
		}
	}
}

// sumBuckets follows a plan, and returns the messages that have no variable left. Equal
// ones, as of rows with the same count, become one with a weight.
func (t *tabulator) sumBuckets(plan *junction.Plan, tables []potential, source factor, c *completion) (sums []factor) {
	messages, places := make([]potential, len(plan.Buckets)), map[term]int{}
	for k, b := range plan.Buckets {
		var parts []potential
		for _, table := range b.Tables {
			parts = append(parts, tables[table])
		}
		for _, child := range b.Children {
			parts = append(parts, messages[child])
		}
		joint, states := t.product(parts, b.Scope).Values, t.counts[b.Scope[0]]
		message, terms := make([]term, b.Size/states), make([]term, states)
		for i := range message {
			for state := range terms {
				terms[state] = joint[state*len(message)+i]
			}
			message[i] = t.Fold(proc.LogAddExp, terms)
		}
		messages[k] = potential{Scope: b.Scope[1:], Values: message}
		t.drawBucket(b, joint, message, c)
		if len(b.Scope) > 1 {
			continue
		}
		if place, ok := places[message[0]]; ok {
			sums[place].Weight++
		} else {
			places[message[0]], sums = len(sums), append(sums, source.With(message[0], 1))
		}
	}
	return sums
}

// drawBucket adds the step that draws a bucket's variable given the rest of its scope.
func (t *tabulator) drawBucket(b junction.Bucket, joint, message []term, c *completion) {
	context := term(0)
	for _, v := range b.Scope[1:] {
		state := t.Sub(t.Vars[t.vars[v]].Term, algebra.Number(t.origins[v]))
		context = t.Add(t.Mul(context, algebra.Number(float64(t.counts[v]))), state)
	}
	v, logs := t.vars[b.Scope[0]], make([]term, t.counts[b.Scope[0]])
	if origin := t.origins[b.Scope[0]]; origin != 0 {
		state := t.NewVar(algebra.Variable{Range: interval.Range{Hi: float64(len(logs) - 1), Whole: true}})
		c.assign(v, t.Add(t.Vars[state].Term, algebra.Number(origin)))
		v = state
	}
	for state := range logs {
		logs[state] = t.Pick(context, joint[state*len(message):][:len(message)])
	}
	if len(logs) == 2 {
		c.draw(v, dist.Bernoulli, t.Call(proc.Sigmoid, t.Sub(logs[1], logs[0])))
		return
	}
	total := t.Pick(context, message)
	for state, log := range logs {
		logs[state] = t.Call(proc.Exp, t.Sub(log, total))
	}
	c.draw(v, dist.Categorical, logs...)
}
