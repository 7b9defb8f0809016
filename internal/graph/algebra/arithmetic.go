package algebra

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/interval"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// Apply returns the term that does what like does to args, which it does not keep.
// It computes what is known, and drops what an identity makes needless.
func (a *Algebra) Apply(like *Node, args []Term) Term {
	switch first, last := args[0], args[len(args)-1]; like.Op {
	case ir.Call:
		if first.Known() && last.Known() {
			return Number(like.Proc.Eval(first.Value(), last.Value()))
		}
		if t, ok := a.identity(like.Proc, first, last); ok {
			return t
		}
	case ir.If:
		switch known := first.Known() && args[1].Known(); {
		case known && first.Value() > args[1].Value():
			return args[2]
		case known || args[2] == last:
			return last
		}
	case ir.Pick:
		if k, ok := ir.Option(first.Value(), len(args)-1); ok {
			return args[1+k]
		} else if first.Known() {
			return Number(math.NaN())
		}
	case ir.LogPDF:
		if t, ok := a.settled(like.Family, args); ok {
			return t
		}
	case ir.Apply:
		if !slices.ContainsFunc(args, func(t Term) bool { return !t.Known() }) {
			columns, result := make([][]float64, len(args)), []float64{0}
			for k, arg := range args {
				columns[k] = []float64{arg.Value()}
			}
			a.Spend(solveWork)
			like.Proc.Many.Column(result, columns)
			return Number(result[0])
		}
	}
	return a.intern(like, args)
}

// solveWork is a guess at the work of an element of a differential equation's solution.
const solveWork = 1000

// settled returns the value of a log density, if what is known of its arguments decides it.
func (a *Algebra) settled(f dist.Family, args []Term) (Term, bool) {
	var buffer [8]float64
	x, params := args[len(args)-1], buffer[:0]
	for _, arg := range args[:len(args)-1] {
		params = append(params, arg.Value())
	}
	if !slices.ContainsFunc(args, func(t Term) bool { return !t.Known() }) {
		return Number(f.LogProb(x.Value(), params)), true
	}
	// A prior must stay a LogPDF of its latent.
	if !x.Known() {
		return 0, false
	}
	for k, arg := range args[:len(params)] {
		if arg.Known() && f.CheckParam(k, arg.Value()) != nil {
			return Number(math.NaN()), true
		}
	}
	lo, hi := f.Support(params)
	return Impossible, (x.Value() < lo || x.Value() > hi) && interval.Valid(f, a.Ranges(args[:len(params)]))
}

// identity returns a simpler form of a call, if there is one.
func (a *Algebra) identity(p *proc.Proc, x, y Term) (Term, bool) {
	if x.Known() && (p == proc.Add || p == proc.Mul || p == proc.LogAddExp) {
		x, y = y, x
	}
	switch value := y.Value(); {
	case value == 0 && (p == proc.Add || p == proc.Sub),
		value == 1 && (p == proc.Mul || p == proc.Div || p == proc.Pow),
		y == Impossible && p == proc.LogAddExp:
		return x, true
	case value == 0 && p == proc.Mul:
		r := a.Range(x)
		return 0, !r.NaN && !r.Inf
	case math.IsInf(value, 0) && (p == proc.Add || p == proc.Sub):
		r := a.Range(x)
		return Number(p.Eval(0, value)), !r.NaN && !r.Inf
	case p == proc.Log && a.Node(x).Proc == proc.Exp:
		return a.Node(x).Args[0], true
	}
	return 0, false
}

// Call applies a procedure.
func (a *Algebra) Call(p *proc.Proc, args ...Term) Term {
	return a.Apply(&Node{Op: ir.Call, Proc: p}, args)
}

// LogPDF returns the log density of a family at the last argument.
func (a *Algebra) LogPDF(f dist.Family, args ...Term) Term {
	return a.Apply(&Node{Op: ir.LogPDF, Family: f}, args)
}

// Pick returns the option that index chooses.
func (a *Algebra) Pick(index Term, options []Term) Term {
	return a.Apply(&Node{Op: ir.Pick}, append([]Term{index}, options...))
}

// Add returns x + y.
func (a *Algebra) Add(x, y Term) Term {
	if x.Known() && y.Known() {
		return Number(x.Value() + y.Value())
	}
	return a.Call(proc.Add, x, y)
}

// Sub returns x - y.
func (a *Algebra) Sub(x, y Term) Term {
	if x.Known() && y.Known() {
		return Number(x.Value() - y.Value())
	}
	return a.Call(proc.Sub, x, y)
}

// Mul returns x * y for a pass's own arithmetic, in which 0 times anything is 0.
func (a *Algebra) Mul(x, y Term) Term {
	switch {
	case x.Value() == 0 || y.Value() == 0:
		return 0
	case x.Known() && y.Known():
		return Number(x.Value() * y.Value())
	}
	return a.Call(proc.Mul, x, y)
}

// Div returns x / y.
func (a *Algebra) Div(x, y Term) Term { return a.Call(proc.Div, x, y) }

// Fold combines one or more terms as a balanced tree, which rolls into few plates.
// It overwrites them.
func (a *Algebra) Fold(p *proc.Proc, terms []Term) Term {
	for len(terms) > 1 {
		for i := 0; i < len(terms); i += 2 {
			terms[i/2] = terms[i]
			if i+1 < len(terms) {
				terms[i/2] = a.Call(p, terms[i], terms[i+1])
			}
		}
		terms = terms[:(len(terms)+1)/2]
	}
	return terms[0]
}

// Sum adds up terms, the known ones first.
func (a *Algebra) Sum(terms []Term) Term {
	total, others := 0.0, []Term(nil)
	for _, t := range terms {
		if t.Known() {
			total += t.Value()
		} else {
			others = append(others, t)
		}
	}
	if others == nil {
		return Number(total)
	}
	return a.Add(a.Fold(proc.Add, others), Number(total))
}

// Monomial writes t as coefficient * base^power, wherever base is positive. A
// number has the base One and the power 0.
func (a *Algebra) Monomial(t Term) (coefficient float64, base Term, power float64) {
	if t.Known() {
		return t.Value(), One, 0
	}
	n := a.Node(t)
	if n.Op != ir.Call {
		return 1, t, 1
	}
	x, y := n.Args[0], n.Args[len(n.Args)-1]
	raise := func(x Term, factor, exponent float64) (float64, Term, float64) {
		c, base, power := a.Monomial(x)
		if !(c > 0 && factor > 0) || exponent != 1 && a.Range(base).Lo < 0 {
			return 1, t, 1
		}
		return factor * math.Pow(c, exponent), base, power * exponent
	}
	switch {
	case n.Proc == proc.Mul && x.Known():
		return raise(y, x.Value(), 1)
	case n.Proc == proc.Mul && y.Known():
		return raise(x, y.Value(), 1)
	case n.Proc == proc.Div && y.Known():
		return raise(x, 1/y.Value(), 1)
	case n.Proc == proc.Div && x.Known():
		return raise(y, x.Value(), -1)
	case n.Proc == proc.Sqrt:
		return raise(x, 1, 0.5)
	case n.Proc == proc.Square:
		return raise(x, 1, 2)
	case n.Proc == proc.Pow && y.Known():
		return raise(x, 1, y.Value())
	}
	return 1, t, 1
}

// Power returns base^power, by the cheapest procedure.
func (a *Algebra) Power(base Term, power float64) Term {
	switch {
	case power == 0:
		return One
	case power == 2:
		return a.Call(proc.Square, base)
	case power == 0.5:
		return a.Call(proc.Sqrt, base)
	case power < 0:
		return a.Div(One, a.Power(base, -power))
	}
	return a.Call(proc.Pow, base, Number(power))
}
