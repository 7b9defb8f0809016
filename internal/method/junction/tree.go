package junction

import (
	"context"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/running/vec"
)

// Tree is a normalised product of tables, as the distribution of each variable given
// those that were eliminated after it. It is immutable.
type Tree struct {
	// LogTotal is the log of the product's sum over all states.
	LogTotal float64

	plan *Plan
	// conditionals holds, for each bucket, the probability of its variable's state given the rest of its scope.
	// A large bucket has instead, in factors, the tables and messages from which to compute those again.
	conditionals [][]float64
	factors      map[int]product
}

// mostKeptContexts is the most contexts of a bucket that keeps its conditionals. With more, fresh memory would cost
// more than the arithmetic, and draws would read little of it. It is a variable for tests.
var mostKeptContexts = 1 << 14

// Solve eliminates every variable from the tables that the plan was made for. They
// hold logarithms, none of them NaN or +Inf.
func (p *Plan) Solve(ctx context.Context, tables []Table[float64]) (*Tree, error) {
	t := &Tree{plan: p, conditionals: make([][]float64, len(p.Buckets)), factors: map[int]product{}}
	keeps := func(b Bucket) bool { return b.Size/p.States[b.Scope[0]] <= mostKeptContexts }
	kept := 0
	for _, b := range p.Buckets {
		if keeps(b) {
			kept += b.Size
		}
	}
	messages, memory, s := make([]Table[float64], len(p.Buckets)), vec.Uncleared(kept), borrowSlicer()
	defer s.giveBack()
	var factors []Table[float64]
	for k, b := range p.Buckets {
		factors = factors[:0]
		for _, table := range b.Tables {
			factors = append(factors, tables[table])
		}
		for _, child := range b.Children {
			factors, messages[child].Values = append(factors, messages[child]), nil
		}
		own := product{tables: factors}
		if keeps(b) {
			t.conditionals[k], memory = memory[:b.Size], memory[b.Size:]
		} else {
			own = newProduct(factors, len(b.Tables))
			t.factors[k] = own
		}
		messages[k] = Table[float64]{b.Scope[1:], vec.Uncleared(b.Size / p.States[b.Scope[0]])}
		s.begin(p.States, b.Scope, own)
		if err := s.eliminate(ctx, messages[k].Values, t.conditionals[k]); err != nil {
			return nil, err
		}
		if len(b.Scope) == 1 {
			t.LogTotal += messages[k].Values[0]
		}
	}
	return t, nil
}

// eliminate fills in a bucket's message, and its conditionals unless they are nil.
func (s *slicer) eliminate(ctx context.Context, message, conditionals []float64) error {
	for at := 0; at < len(message); at += s.contexts {
		if err := ctx.Err(); err != nil {
			return err
		}
		s.multiply(len(s.views), message[at:][:s.contexts])
		for state := 0; state*len(message) < len(conditionals); state++ {
			copy(conditionals[state*len(message)+at:], s.of(state))
		}
		s.next()
	}
	return nil
}

// multiply sets the current slice to its conditionals, from so many views, and message to its part of the message.
func (s *slicer) multiply(views int, message []float64) {
	if s.plain {
		vec.Fill(s.joint, 1)
	} else {
		clear(s.joint)
	}
	for i := range views {
		s.include(&s.views[i])
	}
	if !s.plain {
		normalise(s.joint, message)
		return
	}
	clear(message)
	for own := range slices.Chunk(s.joint, s.contexts) {
		vec.Add(message, message, own)
	}
	// An impossible context keeps its zeros.
	s.inverses = append(s.inverses[:0], message...)
	vec.Max(s.inverses, message, []float64{0x1p-1000})
	vec.Div(s.inverses, []float64{1}, s.inverses)
	for own := range slices.Chunk(s.joint, s.contexts) {
		vec.Mul(own, own, s.inverses)
	}
	vec.Log(message, message)
	vec.Add(message, message, []float64{s.logScale})
}

// normalise turns the log values of a table into probabilities of its first variable, and sets message
// to the log of their sum in each context.
func normalise(joint, message []float64) {
	size, states := len(message), len(joint)/len(message)
	if size == 1 {
		// A finite floor keeps an impossible table from becoming NaN.
		top := max(vec.MaxOf(joint), -math.MaxFloat64)
		vec.Sub(joint, joint, []float64{top})
		vec.Exp(joint, joint)
		sum := vec.Sum(joint)
		vec.Div(joint, joint, []float64{max(sum, 0.5)})
		message[0] = top + math.Log(sum)
		return
	}
	var buffer, logs [256]float64
	for from := 0; from < size; from += len(buffer) {
		top := message[from:min(from+len(buffer), size)]
		sum, block := buffer[:len(top)], func(state int) []float64 { return joint[state*size+from:][:len(top)] }
		vec.Fill(top, -math.MaxFloat64)
		for state := range states {
			vec.Max(top, top, block(state))
		}
		clear(sum)
		for state := range states {
			vec.Sub(block(state), block(state), top)
			vec.Exp(block(state), block(state))
			vec.Add(sum, sum, block(state))
		}
		vec.Log(logs[:len(top)], sum)
		vec.Add(top, top, logs[:len(top)])
		vec.Max(sum, sum, []float64{0.5})
		for state := range states {
			vec.Div(block(state), block(state), sum)
		}
	}
}

// Marginals returns the probability of each state of each variable.
func (t *Tree) Marginals() [][]float64 {
	p, s := t.plan, borrowSlicer()
	defer s.giveBack()
	marginals, contexts := make([][]float64, len(p.States)), make([][]float64, len(p.Buckets))
	var unused []float64
	for k, b := range slices.Backward(p.Buckets) {
		context, marginal := contexts[k], make([]float64, p.States[b.Scope[0]])
		contexts[k], marginals[b.Scope[0]] = nil, marginal
		if context == nil {
			context = []float64{1}
		}
		factors := t.factors[k].tables
		s.begin(p.States, b.Scope, t.factors[k])
		for _, child := range b.Children {
			scope := p.Buckets[child].Scope[1:]
			contexts[child] = make([]float64, Size(p.States, scope))
			s.add(Table[float64]{scope, contexts[child]})
		}
		for at := 0; at < len(context); at += s.contexts {
			if t.conditionals[k] == nil {
				unused = slices.Grow(unused[:0], s.contexts)[:s.contexts]
				s.multiply(len(factors), unused)
			}
			for state := range marginal {
				conditional := s.of(state)
				if t.conditionals[k] != nil {
					conditional = t.conditionals[k][state*len(context)+at:][:s.contexts]
				}
				vec.Mul(s.of(state), conditional, context[at:][:s.contexts])
				marginal[state] += vec.Sum(s.of(state))
			}
			for i := range b.Children {
				s.collect(&s.views[len(factors)+i])
			}
			s.next()
		}
		vec.Div(marginal, marginal, []float64{vec.Sum(marginal)})
	}
	return marginals
}
