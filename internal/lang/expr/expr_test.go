package expr

import (
	"context"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
)

// world is a run by a plain tree walk, against which the machine is checked.
type world struct {
	names     map[string]float64
	logWeight *float64
}

func (w world) with(name string, x float64) world {
	w.names = maps.Clone(w.names)
	w.names[name] = x
	return w
}

// sketch is a random numeric expression with its meaning. Each choice takes its
// prior's mean plus 1.
type sketch struct {
	text string
	eval func(world) float64
}

func randomSketch(r *rand.Rand, depth int, scope []string) sketch {
	if depth == 0 || r.IntN(8) == 0 {
		if len(scope) > 0 && r.IntN(3) > 0 {
			name := scope[r.IntN(len(scope))]
			return sketch{name, func(w world) float64 { return w.names[name] }}
		}
		x := float64(r.IntN(7) - 3)
		return sketch{fmt.Sprint(x), func(world) float64 { return x }}
	}
	x := string(rune('p' + r.IntN(4)))
	a, b, c := randomSketch(r, depth-1, scope), randomSketch(r, depth-1, scope), randomSketch(r, depth-1, scope)
	body := randomSketch(r, depth-1, append(slices.Clip(scope), x))
	form := func(format string, eval func(world) float64) sketch {
		return sketch{strings.NewReplacer("A", a.text, "B", b.text, "C", c.text, "X", x, "E", body.text).Replace(format), eval}
	}
	bound := func(w world) float64 { return body.eval(w.with(x, a.eval(w))) }
	twice := func(w world) float64 { return body.eval(w.with(x, bound(w))) }
	choose := func(w world) float64 {
		if a.eval(w) > 0 {
			return b.eval(w)
		}
		return c.eval(w)
	}
	forms := []sketch{
		form("(- A B)", func(w world) float64 { return a.eval(w) - b.eval(w) }),
		form("(+ A B C)", func(w world) float64 { return a.eval(w) + b.eval(w) + c.eval(w) }),
		form("(if (> A 0) B C)", choose),
		form("(cond (and true (not (pos? A))) C :else B)", choose),
		form("(let [X A] E)", bound),
		form("((fn [X] E) A)", bound),
		form("(apply (fn [_ & [X]] E) [0 A])", bound),
		form("(let [f (fn [X] E)] (f (f A)))", twice),
		form("(loop [X A n 0] (if (< n 2) (recur E (inc n)) X))", twice),
		form("(reduce (fn [X _] E) A [0 0])", twice),
		form("(sum (map (fn [X] E) [A 1]))", func(w world) float64 { return bound(w) + body.eval(w.with(x, 1)) }),
		form("(sample (normal A 1))", func(w world) float64 { return a.eval(w) + 1 }),
		form("(sample (let [m A] (if (> m 0) (normal m 1) (laplace m 2))))", func(w world) float64 { return a.eval(w) + 1 }),
		form("(observe (laplace A 0.5) B)", func(w world) float64 {
			mean, y := a.eval(w), b.eval(w)
			*w.logWeight -= 2 * math.Abs(y-mean)
			return y
		}),
	}
	return forms[r.IntN(len(forms))]
}

// runCopying runs a model on a new copy of the machine after each event. The old one
// goes on a little with another answer, which must not disturb the copy.
func runCopying(t *testing.T, code *Code) (result, logWeight float64) {
	var e Event
	ctx, m := context.Background(), new(Machine)
	for m.Start(code); ; {
		if err := m.Next(ctx, &e); err != nil {
			t.Fatal(err)
		}
		if e.Kind == Done {
			return m.result.num, logWeight
		}
		old := m
		m = new(Machine)
		if old.Fork(m); e.Kind == Sample {
			m.Answer(e.Dist.Param(0) + 1)
			old.Answer(-99)
		} else {
			logWeight += e.Dist.LogProb(e.Value)
		}
		if err := old.Next(ctx, &e); err != nil {
			t.Fatal(err)
		}
	}
}

func runUnrolled(t *testing.T, code *Code) (result, logWeight float64) {
	p, err := code.Unroll(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	g, err := p.Flat()
	if err != nil {
		t.Fatal(err)
	}
	values := make([]float64, len(g.Nodes))
	for i := range g.Nodes {
		n := &g.Nodes[i]
		if n.Op == ir.Sample {
			values[i] = n.Dist(values).Param(0) + 1
			continue
		}
		switch values[i] = n.Eval(values); {
		case n.Op == ir.Observe:
			logWeight += n.Dist(values).LogProb(values[i])
		case n.Op == ir.Factor:
			logWeight += values[i]
		case n.Name != nil && n.Label(0) == "result":
			result = values[i]
		}
	}
	return result, logWeight
}

func TestRandomModelsAgreeWithATreeWalk(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for range 400 {
		s := randomSketch(r, 4, nil)
		code, err := Compile(s.text, nil, limit.Set{}.OrDefault())
		if err != nil {
			t.Fatal(s.text, err)
		}
		var wantWeight float64
		want := s.eval(world{map[string]float64{}, &wantWeight})
		for name, run := range map[string]func(*testing.T, *Code) (float64, float64){"machine": runCopying, "program": runUnrolled} {
			if got, weight := run(t, code); got != want || !(math.Abs(weight-wantWeight) < 1e-9) {
				t.Fatalf("%s\nthe %s gave %v with log weight %v, want %v and %v", s.text, name, got, weight, want, wantWeight)
			}
		}
	}
}

func TestACopyHasItsOwnStackAndMemoTable(t *testing.T) {
	code, err := Compile(`(def f (mem (fn [k] (sample (normal k 1)))))
		(defn down [n] (if (= n 0) 0 (+ (f (mod n 3)) (down (dec n)) (sample (normal 0 1)))))
		(down 3000)`, nil, limit.Set{}.OrDefault())
	if err != nil {
		t.Fatal(err)
	}
	if got, _ := runCopying(t, code); got != 1000*(1+2+3)+3000 {
		t.Errorf("got %v", got)
	}
}

func TestTailCallsNeedNoStack(t *testing.T) {
	code, err := Compile("(defn a [n] (if (> n 0) (b (dec n)) (sample (normal 0 1)))) (defn b [n] (let [m n] (cond true (apply a [m])))) (a 100000)", nil, limit.Set{}.OrDefault())
	if err != nil {
		t.Fatal(err)
	}
	var m Machine
	var e Event
	m.Start(code)
	if err := m.Next(t.Context(), &e); err != nil || e.Dist.Family() != dist.Normal || len(m.stack) > 64 || m.below.frames != nil {
		t.Errorf("%v, with a stack of %d", err, len(m.stack))
	}
}
