package ppl_test

import (
	"context"
	"fmt"
	"maps"
	"math"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/ppl"
)

// transcript runs a model with every choice 1, and lists its events and records.
func transcript(ctx context.Context, model ppl.Model) (string, error) {
	var lines []string
	note := func(format string, args ...any) error {
		lines = append(lines, fmt.Sprintf(format, args...))
		return nil
	}
	err := model.Run(ctx, ppl.Handler{
		Sample:  func(site ppl.Site, prior ppl.Dist) (float64, error) { return 1, note("%v~%v", site, prior) },
		Observe: func(site ppl.Site, d ppl.Dist, x float64) error { return note("%v:%v->%v", site, d, x) },
		Factor:  func(site ppl.Site, x float64) error { return note("%v+%v", site, x) },
		Record:  func(name string, x float64) { note("%s=%v", strings.TrimPrefix(name, "result"), x) },
	})
	return strings.Join(lines, " "), err
}

func runExpr(ctx context.Context, src string, opts ...ppl.Option) (string, error) {
	e, err := ppl.ParseExpr(src, opts...)
	if err != nil {
		return "", err
	}
	return transcript(ctx, e)
}

func TestExprLanguage(t *testing.T) {
	for _, c := range [][2]string{
		{"(+ 1 (* 2 3) (- 4) (/ 2) 1/2 −1) ; a comment", "=3"},
		{"[(< 1 2 3) (>= 1 2) (= [1 :a] [1 :a]) (not nil) (not= 1 1) (and) (or false true)]", "[0]=1 [1]=0 [2]=1 [3]=1 [4]=0 [5]=1 [6]=1"},
		{"[(if nil 1 2) (if false 1) (when true 1 3) (cond false 1 :else 4) (do 1 5)]", "[0]=2 [2]=3 [3]=4 [4]=5"},
		{"(or true (nth [] 0))", "=1"},
		{"(let [x 1 f (fn [y] (+ x y)) x 10] (f x))", "=11"},
		{"(defn adder [a] (fn [b] (fn [c] (+ a b c)))) (((adder 1) 20) 300)", "=321"},
		{"(defn even [n] (if (= n 0) true (odd (dec n)))) (defn odd [n] (if (= n 0) false (even (dec n)))) (even 11)", "=0"},
		{"((fn fact [n] (if (< n 2) 1 (* n (fact (dec n))))) 5)", "=120"},
		{"(loop [i 0 j 1 total 0] (if (< i 4) (recur j (inc j) (+ total i)) total))", "=6"},
		{"(let [[a [b] & more] [1 [2] 3 4]] (+ a b (sum more)))", "=10"},
		{"((fn [a & more] (apply + a more)) 1 2 3)", "=6"},
		{"(let [+ * if 3] (+ if if))", "=9"},
		{"(map + [1 2 3] [10 20] [100 200])", "[0]=111 [1]=222"},
		{"(reduce #(- %1 %2) (filter odd? (map-indexed * (range 1 9 2))))", "=-18"},
		{"(let [v (range 40) w (assoc (conj (cons -1 v) 99) 20 7)] [(count w) (first w) (last w) (nth w 20) (nth v 19) (sum (subvec w 1 4))])", "[0]=42 [1]=-1 [2]=99 [3]=7 [4]=19 [5]=3"},
		{"(concat (take 1 [1 2]) (drop 1 [3 4]) (reverse (butlast (rest [5 6 7 8]))))", "[0]=1 [1]=4 [2]=7 [3]=6"},
		{`(let [m (update (assoc {:a 1} "b" 2) :a + 5)] (assoc m 3 [(:a m) (get m :c 9) (contains? m :c) (count (keys m))]))`, "[a]=6 [b]=2 [3][0]=6 [3][1]=9 [3][2]=0 [3][3]=2"},
		{"[((comp inc (partial * 2)) 4) (mod -1 3) (quot 7 2) (mean [1 2]) (Math/pow 2 3) (gamma-fn 4) (exp (logpdf (flip 0.5) true))]", "[0]=9 [1]=2 [2]=3 [3]=1.5 [4]=8 [5]=6 [6]=0.5"},
		{"(def a (sample (normal 0 1))) (let [b (if (> a 0) (sample (poisson a)) 0)] (observe :y (gamma 2 b) 3))", "a~normal(0, 1) b~poisson(1) y:gamma(2, 1)->3 =3"},
		{"(let [x (sample (flip 0.5)) x (sample (flip (if x 0.25 0)))] (factor -1))", "x~bernoulli(0.5) x.2~bernoulli(0.25) factor@1:62+-1"},
		{`(repeatedly 2 #(sample "z" (discrete [1 2]))) (map sample [(exponential 2)]) nil`, "z~categorical(1, 2) z#1~categorical(1, 2) sample@1:52~exponential(2)"},
		{"(let [draw #(sample :z (normal % 1)) f (mem draw) g (mem draw)] (f 1) (f 1) (g 1) (f 2))", "z~normal(1, 1) z#1~normal(1, 1) z#2~normal(2, 1) =1"},
	} {
		if got, err := runExpr(t.Context(), c[0]); err != nil || got != c[1] {
			t.Errorf("%s:\ngot %q and %v, want %q", c[0], got, err, c[1])
		}
	}
}

func TestExprErrorsHavePositions(t *testing.T) {
	for _, c := range [][2]string{
		{"", "1:1 no expression"},
		{"(+ 1\n  (* 2 3)", "1:1 never closed"},
		{"(+ 1 2))", "1:8 closes nothing"},
		{"(let [x 1)\n x)", "1:10 needs ]"},
		{`(sample "x`, "1:9 never closed"},
		{"(+ 1 2x)", "1:6 not a number"},
		{"(+ 1\n  wrong)", "2:3 unknown name wrong"},
		{"(def a b) (def b 1) a", "1:8 used before"},
		{"(defn f [x] x)\n(f 1 2)", "2:1 f takes 1 argument(s), not 2"},
		{"(defn call [f] (f))\n(call inc)", "1:16 inc takes 1 argument(s), not 0"},
		{"(sample (normal 0))", "1:9 normal takes 2"},
		{"(sample (normal 0 -1))", "1:9 must be positive"},
		{"(observe (normal 0 1))", "1:1 observe takes 2"},
		{"(sample 3)", "1:1 needs a distribution"},
		{"(observe (normal 0 1) [1])", "1:1 needs a number"},
		{"(do 1\n (+ 1 true))", "2:2 + needs a number, not true"},
		{"(if (sample (bernoulli 0.5)) 1 2)", "1:5 a test must be true, false or nil"},
		{"(= 1 (sample (flip 0.5)))", "1:1 cannot compare"},
		{"(1 2)", "1:1 is not a function"},
		{"(do\n (map inc 3))", "2:2 needs a vector"},
		{"(nth [1 2] 2)", "1:1 index 2 is outside"},
		{"(fn [x] (+ 1 (recur x)))", "1:14 must be the last"},
		{"(let [x] x)", "1:1 let is written"},
		{"1\ninc", "2:1 result is a function"},
	} {
		_, err := runExpr(t.Context(), c[0])
		place, message, _ := strings.Cut(c[1], " ")
		var e *ppl.Error
		if !errors.As(err, &e) || !errors.Is(err, ppl.ErrModel) || fmt.Sprint(e.Line, ":", e.Column) != place || !strings.Contains(e.Message, message) {
			t.Errorf("%q: got %v, want %s", c[0], err, c[1])
		}
	}
}

func TestExprRecursesAMillionDeep(t *testing.T) {
	for _, src := range []string{
		"(defn depth [n] (if (= n 0) 0 (inc (depth (dec n))))) (depth 1000000)",
		"(defn count-up [n total] (if (= n 0) total (count-up (dec n) (inc total)))) (count-up 1000000 0)",
	} {
		if got, err := runExpr(t.Context(), src); err != nil || got != "=1e+06" {
			t.Errorf("%s: %q, %v", src, got, err)
		}
	}
}

func TestExprLimits(t *testing.T) {
	for _, c := range []struct {
		src    string
		limits ppl.Limits
		want   string
	}{
		{"(+ 1 2)", ppl.Limits{SourceBytes: 6}, "Limits.SourceBytes"},
		{strings.Repeat("[", 1_000_000), ppl.Limits{}, "Limits.Depth"},
		{"[[[1]]]", ppl.Limits{Depth: 2}, "Limits.Depth"},
		{"(and " + strings.Repeat("true ", 2000) + ")", ppl.Limits{}, "Limits.Depth"},
		{"(reduce (fn [v _] [v]) 1 (range 2000))", ppl.Limits{}, "Limits.Depth"},
		{"(defn f [] (f)) (f)", ppl.Limits{Steps: 100_000}, "Limits.Steps"},
		{"(defn f [] (inc (f))) (f)", ppl.Limits{Steps: 100_000}, "Limits.Steps"},
		{"(loop [v [1]] (recur (concat v v)))", ppl.Limits{Steps: 10_000}, "Limits.Steps"},
		{"(let [v (reduce (fn [v _] [v v]) 1 (range 100))] (= v (conj [(first v)] (first v))))", ppl.Limits{Steps: 100_000}, "Limits.Steps"},
		{"(range 1e15)", ppl.Limits{}, "Limits.Steps"},
	} {
		if _, err := runExpr(t.Context(), c.src, ppl.WithLimits(c.limits)); !errors.Is(err, ppl.ErrLimit) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.60s: %v", c.src, err)
		}
	}
	if _, err := runExpr(t.Context(), strings.Repeat("(do ", 1500)+"1"+strings.Repeat(")", 1500), ppl.WithLimits(ppl.Limits{Depth: 2000})); err != nil {
		t.Errorf("with a raised limit: %v", err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	if _, err := runExpr(ctx, "(defn f [] (f)) (f)", ppl.WithLimits(ppl.Limits{Steps: math.MaxInt})); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("with a deadline: %v", err)
	}
}

func TestExprTextInAnyEncoding(t *testing.T) {
	saved := savedAs("; é\n(let [µ (sample (normal 0 1))]\n  (observe (normal µ 1) 2))\n")
	for _, name := range slices.Sorted(maps.Keys(saved)) {
		if got, err := runExpr(t.Context(), saved[name]); err != nil || got != "µ~normal(0, 1) observe@3:3:normal(1, 1)->2 =2" {
			t.Errorf("%s: %q, %v", name, got, err)
		}
	}
}

func TestExprCallsTheUsersProcedures(t *testing.T) {
	twice := ppl.WithUnary("twice", func(x float64) float64 { return 2 * x }, nil)
	if got, err := runExpr(t.Context(), "(map twice [1 2])", twice); err != nil || got != "[0]=2 [1]=4" {
		t.Errorf("got %q and %v", got, err)
	}
	if _, err := runExpr(t.Context(), "(bad 1)", ppl.WithUnary("bad", func(float64) float64 { panic("no") }, nil)); !errors.Is(err, ppl.ErrPanic) {
		t.Errorf("got %v", err)
	}
}

func TestExprSaysWhyItIsNotFirstOrder(t *testing.T) {
	for _, c := range [][2]string{
		{"(defn f [] (if (sample (flip 0.5)) (f) 0)) (f)", "line 1, column 16: the model is not first-order: how often a loop or recursion repeats"},
		{"(range (sample (poisson 3)))", "must be known"},
		{"(nth [1 2] (sample (poisson 3)))", "may lie outside"},
		{"(count (if (sample (flip 0.5)) [1] [1 2]))", "length of a value"},
		{"(def f (mem (fn [] (sample (normal 0 1))))) (if (sample (flip 0.5)) (f) 0)", "memoised"},
		{"(if (sample (flip 0.5)) (sample (flat)) 0)", "improper"},
		{"(defn f [] (f)) (f)", "endless or too large"},
		{"(sum (repeatedly 200 #(sample (normal 0 1))))", "too large"},
	} {
		e, err := ppl.ParseExpr(c[0], ppl.WithLimits(ppl.Limits{Steps: 100_000, Commands: 100}))
		if err == nil {
			_, err = e.Program()
		}
		if !errors.Is(err, ppl.ErrNotFirstOrder) || !strings.Contains(err.Error(), c[1]) {
			t.Errorf("%s: %v", c[0], err)
		}
	}
}

func TestFuncNamesItsEvents(t *testing.T) {
	got, err := transcript(t.Context(), ppl.Func(func(r *ppl.Run) {
		for _, label := range strings.Split("a b c d e f g h i a i", " ") {
			r.Sample(label, ppl.Flat())
		}
		r.Observe("y", ppl.Poisson(2), 3)
		r.Factor("y", -1)
		r.Record("total", 4)
	}))
	if want := "i~flat() a#1~flat() i#1~flat() y:poisson(2)->3 y#1+-1 total=4"; err != nil || !strings.HasSuffix(got, want) {
		t.Errorf("got %q and %v", got, err)
	}
}

func TestFuncCannotSwallowAnError(t *testing.T) {
	_, err := transcript(t.Context(), ppl.Func(func(r *ppl.Run) {
		defer func() { _ = recover() }()
		r.Sample("a#1", ppl.Flat())
	}))
	if !errors.Is(err, ppl.ErrModel) {
		t.Errorf("got %v", err)
	}
}

func FuzzParseExpr(f *testing.F) {
	for _, src := range []string{
		"(defn f [n & r] (if (sample (flip 0.5)) (f (inc n) 1) [n r])) (observe :y (poisson (first (f 1))) 3)",
		`(def g (mem #(sample "z" (normal % 1)))) (loop [[a b] [0 1] m {:k 1/2}] (cond (< a 3) (recur [b (+ a b)] (assoc m a (g a))) :else m))`,
		"(let [k (sample (categorical [1 2])) d (nth [(gamma 1 1) (normal 0 1)] k)] (reduce + (map (fn [y] (when (and true (> k 0)) (factor y)) (sample d)) (range 3))))",
	} {
		f.Add(src)
	}
	f.Fuzz(func(t *testing.T, src string) {
		e, err := ppl.ParseExpr(src, ppl.WithLimits(ppl.Limits{Steps: 5000}))
		errs := []error{err}
		if err == nil {
			_, runErr := transcript(t.Context(), e)
			p, err := e.Program()
			if err == nil {
				if _, err := ppl.Parse(p.String()); err != nil {
					t.Errorf("the compiled text does not parse: %v\n%v", err, p)
				}
			}
			errs = append(errs, runErr, err)
		}
		for _, err := range errs {
			if errors.Is(err, ppl.ErrPanic) {
				t.Error(err)
			}
		}
	})
}

func ExampleExpr_Program() {
	model, _ := ppl.ParseExpr(`
		(let [mu (sample (normal 0 10))]
		  (map (fn [y] (observe (normal mu 1) y)) [2.5 3])
		  (* 2 mu))`)
	program, _ := model.Program()
	fmt.Print(program)
	// Output:
	// mu ~ normal(0, 10)
	// obs(normal(mu, 1), 2.5)
	// obs(normal(mu, 1), 3)
	// result := 2 * mu
}

func TestExprMemoryCountsWhatTheRunHolds(t *testing.T) {
	others := make([]byte, 600<<20) // a service's own data
	defer runtime.KeepAlive(others)
	// Each makes over 512 MiB of vectors. The first drops them, and keeps one many times over.
	const prelude = "(defn big [i] (range (+ 100000 i))) "
	const sharing = "(let [v (big 0)] (count (map (fn [i] [v (count (big i))]) (range 300))))"
	if got, err := runExpr(t.Context(), prelude+sharing); err != nil || got != "=300" {
		t.Errorf("a run that makes garbage: %q, %v", got, err)
	}
	const hoarding = "(defn deeper [i] (let [v (big i) f (fn [] v)] (+ (deeper (inc i)) (count (f))))) (deeper 0)"
	if _, err := runExpr(t.Context(), prelude+hoarding); !errors.Is(err, ppl.ErrLimit) || !strings.Contains(err.Error(), "512 MiB") {
		t.Errorf("a run that keeps everything: %v", err)
	}
}
