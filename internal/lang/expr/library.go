package expr

import (
	"math"
	"slices"
	"strings"
	"sync"

	"github.com/metappl/metappl/internal/base/limit"
)

// librarySource holds the functions that call other functions. Being in the
// language, they can be paused, copied and unrolled like the model's own. A name
// that ends in * is private.
const librarySource = `
(defn fold* [f total xs i n] (if (< i n) (recur f (f total (nth xs i)) xs (inc i) n) total))
(defn reduce [f a & more]
  (let [xs (vec (if (empty? more) a (last more))) n (count xs)]
    (cond (> (count more) 1) (fail* "reduce takes 2 or 3 arguments")
          (not (empty? more)) (fold* f a xs 0 n)
          (= n 0) (f)
          :else (fold* f (first xs) xs 1 n))))

(defn tabulate* [f i n done] (if (< i n) (recur f (inc i) n (push* done (f i))) (gather* done)))
(defn map* [f xs i n done] (if (< i n) (recur f xs (inc i) n (push* done (f (nth xs i)))) (gather* done)))
(defn map [f xs & more]
  (let [xs (vec xs)]
    (cond (empty? more) (map* f xs 0 (count xs) nil)
          (= (count more) 1) (let [ys (vec (first more))]
                               (tabulate* (fn [i] (f (nth xs i) (nth ys i))) 0 (min (count xs) (count ys)) nil))
          :else (let [all (map vec (cons xs more))]
                  (tabulate* (fn [i] (apply f (map (fn [v] (nth v i)) all))) 0 (apply min (map count all)) nil)))))
(defn map-indexed [f xs] (let [xs (vec xs)] (tabulate* (fn [i] (f i (nth xs i))) 0 (count xs) nil)))
(defn repeatedly [n f] (tabulate* (fn [i] (f)) 0 n nil))
(defn filter [keep? xs] (gather* (reduce (fn [done x] (if (keep? x) (push* done x) done)) nil xs)))
(defn remove [drop? xs] (filter (fn [x] (not (drop? x))) xs))
(defn every? [holds? xs] (reduce (fn [all x] (and all (holds? x))) true xs))
(defn into [to from] (reduce conj to from))
(defn concat [& all] (reduce into [] all))
(defn update [xs key f & args] (assoc xs key (apply f (get xs key) args)))
(defn keys [m] (map first m))
(defn vals [m] (map second m))

(defn mem [f]
  (let [id (fresh*)]
    (fn memoised [& args]
      (let [key [id args] found (recall* key)]
        (if (nil? found) (remember* key (apply f args)) (first found))))))
(defn identity [x] x)
(defn partial [f & given] (fn [& args] (apply f (into given args))))
(defn comp [f & more] (if (empty? more) f (let [g (apply comp more)] (fn [& args] (f (apply g args))))))

(defn and [& all] (every? identity all))
(defn or [& all] (not (every? not all)))
(defn not= [& all] (not (apply = all)))
(defn zero? [x] (== x 0))
(defn pos? [x] (> x 0))
(defn neg? [x] (< x 0))
(defn even? [x] (== (mod x 2) 0))
(defn odd? [x] (== (mod x 2) 1))
(defn quot [x y] (trunc (/ x y)))
(defn rem [x y] (- x (* y (quot x y))))
(defn mean [xs] (/ (sum xs) (count xs)))
`

// library returns the meaning of every built-in name, other than procedures.
var library = sync.OnceValue(func() map[string]value {
	names := map[string]value{"pi": number(math.Pi), "PI": number(math.Pi), "inf": number(math.Inf(1))}
	for _, p := range slices.Concat(arithmetics(), collections(), distributions(), privates()) {
		names[p.name] = value{ref: p}
	}
	c := newCompiler(nil, limit.Set{}.OrDefault(), names)
	c.isLibrary = true
	c.program(read(librarySource, c.code.limits.Depth))
	for name, g := range c.globals {
		names[name] = *g.constant
	}
	for alias, name := range map[string]string{
		"mapv": "map", "filterv": "filter", "peek": "last", "pop": "butlast", "append": "conj",
		"memoize": "mem", "doall": "identity", "double": "+", "!=": "not=",
	} {
		names[alias] = names[name]
	}
	for name := range names {
		if len(name) > 1 && strings.HasSuffix(name, "*") {
			delete(names, name)
		}
	}
	return names
})

// privates returns the primitives that only the library uses.
func privates() []*primitive {
	all := []*primitive{
		fixed("fail*", 1, func(m *Machine, args []value) value { m.fail("%s", args[0].ref.(text).bare()); return nothing }),
		fixed("push*", 2, func(m *Machine, args []value) value {
			m.needKnown(args[0])
			m.spend(0, 2*valueBytes)
			top := &pile{top: args[1], n: 1}
			if below, ok := args[0].ref.(*pile); ok {
				top.below, top.n = below, below.n+1
			}
			return value{ref: top}
		}),
		fixed("gather*", 1, func(m *Machine, args []value) value {
			m.needKnown(args[0])
			p, ok := args[0].ref.(*pile)
			if !ok {
				return vectorOf(nil)
			}
			items := m.values(p.n)
			for ; p != nil; p = p.below {
				items[p.n-1] = p.top
			}
			return vectorOf(items)
		}),
		fixed("fresh*", 0, func(m *Machine, _ []value) value { m.memos++; return number(float64(m.memos)) }),
		// The memo table holds each value in a vector, to tell nil from none.
		fixed("recall*", 1, func(m *Machine, args []value) value {
			if n := m.lookup(m.memo, args[0], 0); n != nil {
				return n.value
			}
			return nothing
		}),
		fixed("remember*", 2, func(m *Machine, args []value) value {
			if m.unroller != nil && m.unroller.nesting > 0 {
				m.obstacle("a memoised function is first called under a branch that depends on a draw")
			}
			boxed := m.build(1, func(int) value { return args[1] })
			m.memo = m.insert(m.memo, m.hash(args[0], 0), args[0], boxed)
			return args[1]
		}),
	}
	for _, p := range all {
		p.stateful = true
	}
	return all
}
