package nested

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/algebra"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// mostInputs is the most affine terms that one factor may depend on, and mostCommands the most commands between
// those and its value. Each input costs two more passes over all such factors.
const mostInputs, mostCommands = 4, 150

// mostArguments is the most that one of those commands may have.
const mostArguments = 32

// row is an affine input of a term of the log density. That term is weight times a function of its inputs.
type row struct {
	form   form
	weight float64
}

// square is a row whose function is precision * input² / 2.
type square struct {
	row
	precision term
}

// curve is a term that has no closed form here.
type curve struct {
	value  term
	inputs []term
	weight float64
}

// terms is a log density, sorted by the ways in which its terms depend on the inner coordinates.
type terms struct {
	*former
	// linear holds all that is affine or free.
	linear  form
	squares []square
	// logistic and poisson hold rows whose functions are softplus and exp.
	logistic, poisson []row
	// curves are in descending order of their inputs.
	curves []curve
}

// sortTerms returns nil if some factor is too involved.
func sortTerms(d *density) *terms {
	t := &terms{former: newFormer(d)}
	type link struct {
		predictor term
		poisson   bool
	}
	links, curves := map[link]int{}, map[term]int{}
	for _, f := range append(d.factors, t.logJacobian...) {
		predictor, isLink := d.link(f)
		switch {
		case d.dependence(f.Term) <= affine:
			t.addLinear(f.Term, f.Weight)
		case d.gaussian(f):
			t.addSquare(f)
		case isLink:
			rows, trials := &t.logistic, 1.0
			n := d.Node(f.Term)
			key := link{predictor, n.Family == dist.PoissonLog}
			if key.poisson {
				rows = &t.poisson
			} else if n.Family == dist.BinomialLogit {
				trials = n.Args[0].Value()
			}
			if _, ok := links[key]; !ok {
				links[key], *rows = len(*rows), append(*rows, row{form: t.of(predictor)})
			}
			t.addCount(&(*rows)[links[key]], f, trials)
		default:
			if _, ok := curves[f.Term]; !ok {
				curves[f.Term], t.curves = len(t.curves), append(t.curves, curve{value: f.Term, inputs: t.inputsOf(f.Term)})
			}
			c := &t.curves[curves[f.Term]]
			c.weight += f.Weight
			if c.inputs == nil {
				return nil
			}
		}
	}
	slices.SortStableFunc(t.curves, func(a, b curve) int { return len(b.inputs) - len(a.inputs) })
	t.linear = t.linear.tidied()
	return t
}

func (t *terms) addLinear(x term, weight float64) {
	t.append(t.collect(nil, x, algebra.One, weight), 1)
}

// append adds a multiple of a form to the linear part, which it tidies whenever that would otherwise have to grow.
func (t *terms) append(w form, times float64) {
	if len(t.linear)+len(w) > cap(t.linear) {
		t.linear = t.linear.tidied()
		t.linear = slices.Grow(t.linear, 2*len(t.linear)+len(w)+1024)
	}
	for _, e := range w {
		t.linear = append(t.linear, entry{e.of, e.by, times * e.times})
	}
}

func (t *terms) addSquare(f factor) {
	n := *t.Node(f.Term)
	mean, scale, x := n.Args[0], n.Args[1], n.Args[2]
	residual := t.collect(t.collect(nil, x, algebra.One, 1), mean, algebra.One, -1).tidied()
	variance := scale
	if n.Family == dist.Normal {
		variance = t.Call(proc.Square, scale)
	}
	s := square{row{residual, -f.Weight}, t.Div(algebra.One, variance)}
	if s.precision.Known() {
		s.weight, s.precision = s.weight*s.precision.Value(), algebra.One
	}
	t.squares = append(t.squares, s)
	t.addLinear(t.LogPDF(n.Family, 0, scale, 0), f.Weight)
}

// addCount adds to a row a log mass, which is count * predictor - trials * the row's function + a constant.
func (t *terms) addCount(r *row, f factor, trials float64) {
	n := *t.Node(f.Term)
	args := slices.Clone(n.Args)
	count, atZero := args[len(args)-1].Value(), math.Ln2
	if n.Family == dist.PoissonLog {
		atZero = 1
	}
	args[len(args)-2] = 0
	t.addLinear(algebra.Number(t.LogPDF(n.Family, args...).Value()+trials*atZero), f.Weight)
	if count != 0 {
		t.append(r.form, count*f.Weight)
	}
	r.weight -= trials * f.Weight
}

// inputsOf returns the fewest affine terms that a curved one can be read as a function of, or nil if it is too involved.
func (t *terms) inputsOf(value term) (inputs []term) {
	commands := 0
	t.Walk(func(x term, n *algebra.Node) bool {
		if len(n.Args) > mostArguments && t.varies(x) {
			commands += mostCommands
		}
		if t.dependence(x) == affine {
			inputs = append(inputs, x)
		}
		commands++
		return t.dependence(x) > affine && commands <= mostCommands
	}, value)
	if commands > mostCommands {
		return nil
	}
	// Two with one core, such as a predictor less each of two cut points, are followed down until they meet.
	for i := 0; i < len(inputs); i++ {
		for j := len(inputs) - 1; j > i; j-- {
			x, y := inputs[i], inputs[j]
			if t.core[x.Index()] != t.core[y.Index()] {
				continue
			}
			for x != y {
				args := t.Node(max(x, y)).Args
				x, y = min(x, y), args[slices.IndexFunc(args, t.varies)]
			}
			inputs[i] = x
			inputs = slices.Delete(inputs, j, j+1)
		}
	}
	if len(inputs) > mostInputs {
		return nil
	}
	return inputs
}
