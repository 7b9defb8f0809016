package stan_test

import (
	"encoding/csv"
	"encoding/json"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/ppl"
)

var (
	cmdstan = flag.String("cmdstan", "", "rewrite testdata/*.json with the CmdStan in this `folder`")
	builds  = flag.String("builds", "", "keep CmdStan's builds in this `folder`")
)

// answer is what CmdStan gave at a point.
type answer struct {
	LogDensity float64
	// Gradient goes by the names of the latents in order, if the coordinates are Stan's and it has no NaN.
	// Without it, the gradient is compared with differences of the log density.
	Gradient []float64 `json:",omitempty"`
}

// cases is a file of testdata: a program whose model block ends in one line for each case.
type cases struct {
	name, head string
	lines      []string
	// ownCoordinates means that the transforms differ from Stan's, so densities are compared on the constrained values.
	ownCoordinates bool
}

func readCases(t testing.TB, name string) cases {
	head, rest, _ := strings.Cut(string(must(os.ReadFile("testdata/"+name+".stan"))(t)), "  // cases\n")
	return cases{name, head, strings.Split(strings.TrimSuffix(rest, "\n}\n"), "\n"), name == "constraints"}
}

var caseFiles = []string{"functions", "distributions", "language", "constraints"}

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func bind(t testing.TB, src string, data ppl.Data) *ppl.Program {
	t.Helper()
	return must(must(ppl.ParseStan(src))(t).Bind(data))(t)
}

func graphOf(t testing.TB, p *ppl.Program) *ir.Graph {
	t.Helper()
	g := must((*program.Program)(p).Graph())(t)
	if err := g.Verify(); err != nil {
		t.Fatal(err)
	}
	return g
}

// model evaluates a program at coordinates that go by the names of its latents in order.
type model struct {
	graph, flat *ir.Graph
	density     *engine.Density
	slots       []int
	// parameters holds the names that the parameters block declares.
	parameters []string
}

func newModel(t testing.TB, p *ppl.Program) *model {
	m := &model{graph: graphOf(t, p)}
	m.density, m.flat = must(engine.NewDensity(m.graph))(t), must(m.graph.Flat())(t)
	names := m.graph.LatentNames()
	for _, name := range slices.Sorted(slices.Values(names)) {
		m.slots = append(m.slots, slices.Index(names, name))
	}
	_, block, _ := strings.Cut(p.String(), "\nparameters {")
	block, _, _ = strings.Cut(block, "}")
	for _, word := range strings.Fields(block) {
		if name, ok := strings.CutSuffix(word, ";"); ok {
			m.parameters = append(m.parameters, name)
		}
	}
	return m
}

func (m *model) point(k int) []float64 {
	r, u := rand.New(rand.NewPCG(uint64(k), 0)), make([]float64, len(m.slots))
	for i := range u {
		u[i] = 1.6*r.Float64() - 0.8
	}
	return u
}

func (m *model) at(u []float64) answer {
	own, gradient := make([]float64, len(u)), make([]float64, len(u))
	for i, slot := range m.slots {
		own[slot] = u[i]
	}
	a := answer{LogDensity: m.density.Gradient(own, gradient)}
	for _, slot := range m.slots {
		a.Gradient = append(a.Gradient, gradient[slot])
	}
	return a
}

// values returns the elements of the parameters, and the log density that the flat graph gives the latents.
func (m *model) values(u []float64) (_ map[string]float64, logDensity float64) {
	m.at(u)
	named, all := map[string]float64{}, make([]float64, len(m.flat.Nodes))
	for i := range m.flat.Nodes {
		n := &m.flat.Nodes[i]
		if n.Op == ir.Sample {
			all[i] = m.density.Latents()[n.Slot]
		} else {
			all[i] = n.Eval(all)
		}
		if n.Op == ir.Factor {
			logDensity += all[i]
		} else if n.Scores() {
			logDensity += n.Dist(all).LogProb(all[i])
		}
		if n.Name != nil && slices.Contains(m.parameters, n.Name.Base) {
			named[n.Label(0)] = all[i]
		}
	}
	return named, logDensity
}

// slopes returns the derivatives of a function in one coordinate, by a central difference of order 8.
func slopes(f func([]float64) []float64, u []float64, i int) []float64 {
	const h = 1.0 / 64
	var total []float64
	for k, weight := range []float64{4.0 / 5, -1.0 / 5, 4.0 / 105, -1.0 / 280} {
		for _, sign := range []float64{1, -1} {
			moved := slices.Clone(u)
			moved[i] += sign * float64(k+1) * h
			values := f(moved)
			total = append(total, make([]float64, len(values)-len(total))...)
			for j, y := range values {
				total[j] += sign * weight * y / h
			}
		}
	}
	return total
}

// logJacobian returns that of the map from the coordinates to the elements on which Stan defines a density.
func (m *model) logJacobian(u []float64) float64 {
	all, _ := m.values(u)
	var free []string
	for name := range all {
		var index []int
		for _, part := range strings.Split(strings.ReplaceAll(name, "]", ""), "[")[1:] {
			i, _ := strconv.Atoi(part)
			index = append(index, i)
		}
		i, j := append(index, 0)[0], append(index, 0, 0)[1]
		if kept, special := map[string]bool{
			"theta": j < 3, "long_one": i < 11, "zero": i < 4, "zeros": i < 3 && j < 3, "L": j < i, "R": j < i,
			"C": j <= i, "S": j <= i, "by_row": j < 3, "by_column": i < 3,
		}[ir.Base(name)]; kept || !special {
			free = append(free, name)
		}
	}
	jacobian := mat.NewDense(len(u), len(free), nil)
	for i := range u {
		jacobian.SetRow(i, slopes(func(u []float64) (list []float64) {
			all, _ := m.values(u)
			for _, name := range free {
				list = append(list, all[name])
			}
			return list
		}, u, i))
	}
	logDeterminant, _ := mat.LogDet(jacobian)
	return logDeterminant
}

const points = 3

func near(got, want, tolerance float64) bool {
	return math.Abs(got-want) <= tolerance*max(1, math.Abs(want))
}

func TestLogDensitiesMatchCmdStan(t *testing.T) {
	for _, name := range caseFiles {
		t.Run(name, func(t *testing.T) {
			c := readCases(t, name)
			if *cmdstan != "" {
				c.record(t)
			}
			var golden [][points]answer
			if err := json.Unmarshal(must(os.ReadFile("testdata/"+name+".json"))(t), &golden); err != nil || len(golden) != len(c.lines) {
				t.Fatalf("%d answers for %d cases: %v", len(golden), len(c.lines), err)
			}
			var jacobians [points]float64
			for k, line := range c.lines {
				m := c.model(t, line)
				for i := 0; i < points && k == 0 && c.ownCoordinates; i++ {
					jacobians[i] = m.logJacobian(m.point(i))
				}
				if err := c.compare(m, line, golden[k], jacobians); err != nil {
					t.Errorf("%s\n%v", line, err)
				}
			}
		})
	}
}

func (c cases) model(t *testing.T, line string) *model {
	t.Helper()
	p, err := ppl.ParseStan(c.head + line + "\n}")
	if err == nil {
		p, err = p.Bind(ppl.Data{"part": 0})
	}
	if err != nil {
		t.Fatalf("%s\n%v", line, err)
	}
	return newModel(t, p)
}

func (c cases) compare(m *model, line string, golden [points]answer, jacobians [points]float64) error {
	tolerance, constant := 1e-8, 0.0
	if strings.Contains(line, "/* ode */") {
		tolerance = 1e-6
	}
	for k, want := range golden {
		u := m.point(k)
		got := m.at(u)
		// The flat graph is what the other engines run. It lacks the Jacobian of the latents' intervals.
		if _, flat := m.values(u); !near(flat+m.intervalJacobian(u), got.LogDensity, tolerance) {
			return fmt.Errorf("the log density is %v, but %v in the flat graph", got.LogDensity, flat+m.intervalJacobian(u))
		}
		// Only ~ lets Stan drop constants.
		if k == 0 && (c.ownCoordinates || strings.ContainsAny(line, "~") || strings.Contains(line, "_lp(")) {
			constant = got.LogDensity - jacobians[0] - want.LogDensity
		}
		if own := got.LogDensity - jacobians[k] - constant; !near(own, want.LogDensity, tolerance) {
			return fmt.Errorf("at point %d the log density is %v, want %v", k, own, want.LogDensity)
		}
		if rough := func(a, b float64) bool { return near(a, b, 1e-4) }; strings.Contains(line, "/* rough */") {
			if !slices.EqualFunc(got.Gradient, want.Gradient, rough) {
				return fmt.Errorf("at point %d the gradient is %v, want about %v", k, got.Gradient, want.Gradient)
			}
			want.Gradient = nil
		}
		for i := len(want.Gradient); i < len(u); i++ {
			want.Gradient = append(want.Gradient, slopes(func(u []float64) []float64 { return []float64{m.at(u).LogDensity} }, u, i)...)
		}
		for i, slope := range got.Gradient {
			if !near(slope, want.Gradient[i], tolerance) {
				return fmt.Errorf("at point %d the slope in %s is %v, want %v", k, m.graph.LatentNames()[m.slots[i]], slope, want.Gradient[i])
			}
		}
	}
	return nil
}

// intervalJacobian returns the log Jacobian of the maps onto the latents' intervals.
func (m *model) intervalJacobian(u []float64) (total float64) {
	m.at(u)
	values := make([]float64, len(m.flat.Nodes))
	for i := range m.flat.Nodes {
		n := &m.flat.Nodes[i]
		if n.Op != ir.Sample {
			values[i] = n.Eval(values)
			continue
		}
		var term float64
		values[i], term = engine.BijectionOf(n.Dist(values)).Constrain(u[slices.Index(m.slots, int(n.Slot))])
		total += term
	}
	return total
}

// record has CmdStan answer every case, from one program in which the data choose the line.
func (c cases) record(t *testing.T) {
	dir, source := *builds, c.head
	if dir == "" {
		dir = t.TempDir()
	}
	for k, line := range c.lines {
		source += fmt.Sprintf("if (part == %d) {%s\n}\n", k, line)
	}
	binary, source := filepath.Join(dir, c.name), source+"}\n"
	run := func(name string, args ...string) {
		if out, err := exec.Command(name, args...).CombinedOutput(); err != nil {
			t.Fatalf("%s %v: %v\n%s", name, args, err, out)
		}
	}
	write := func(name string, text []byte) string {
		must(0, os.WriteFile(name, text, 0o644))(t)
		return name
	}
	if old, _ := os.ReadFile(binary + ".stan"); string(old) != source {
		run(filepath.Join(*cmdstan, "bin/stanc"), write(binary+".stan", []byte(source)), "--o="+binary+".hpp")
		// The C++ has sixteen forms of the log density, which take minutes to compile. The method log_prob runs one.
		const call = "return log_prob_impl<"
		only := fmt.Sprintf("if constexpr (!propto__ || jacobian__ == %v || std::is_same_v<T_, double>) return 0; else ", c.ownCoordinates)
		write(binary+".hpp", []byte(strings.ReplaceAll(string(must(os.ReadFile(binary+".hpp"))(t)), call, only+call)))
	}
	t.Setenv("CPPFLAGS", "-O0")
	run("make", "-C", *cmdstan, "O=0", "PRECOMPILED_HEADERS=false", binary)
	var rows []string
	for k, line := range c.lines {
		m := c.model(t, line)
		var answers [points]answer
		for i := range answers {
			values, _ := m.values(m.point(i))
			run(binary, "log_prob", "constrained_params="+write(binary+"-point.json", must(json.Marshal(nested(values)))(t)),
				"jacobian="+strconv.FormatBool(!c.ownCoordinates), "data", "file="+write(binary+"-data.json", fmt.Appendf(nil, `{"part": %d}`, k)),
				"output", "file="+binary+".csv", "sig_figs=13")
			reader := csv.NewReader(strings.NewReader(string(must(os.ReadFile(binary + ".csv"))(t))))
			reader.Comment = '#'
			table := must(reader.ReadAll())(t)
			read := func(column int) float64 { return must(strconv.ParseFloat(table[1][column], 64))(t) }
			answers[i].LogDensity = read(0)
			for k := 0; k < len(m.slots) && !c.ownCoordinates && !slices.Contains(table[1], "-nan"); k++ {
				name := m.graph.LatentNames()[m.slots[k]]
				column := slices.Index(table[0], "g_"+strings.NewReplacer("[", ".", "]", "").Replace(name))
				// The gradient of an array of matrices goes matrix by matrix, whatever its headings say.
				var matrix, row, col int
				if n, _ := fmt.Sscanf(name, "A[%d][%d][%d]", &matrix, &row, &col); n == 3 {
					column = slices.Index(table[0], "g_A.1.1.1") + 6*(matrix-1) + 2*(col-1) + row - 1
				}
				answers[i].Gradient = append(answers[i].Gradient, read(column))
				if name == "top" { // below an upper bound, Stan's coordinate runs the other way
					answers[i].Gradient[k] *= -1
				}
			}
		}
		rows = append(rows, string(must(json.Marshal(answers))(t)))
	}
	write("testdata/"+c.name+".json", []byte("[\n"+strings.Join(rows, ",\n")+"\n]\n"))
}

// nested returns named elements as Stan's JSON has them.
func nested(values map[string]float64) map[string]any {
	out := map[string]any{}
	for name, x := range values {
		parts := strings.Split(strings.ReplaceAll(name, "]", ""), "[")
		root := out[parts[0]]
		place := &root
		for _, part := range parts[1:] {
			i, _ := strconv.Atoi(part)
			list, _ := (*place).([]any)
			list = append(list, make([]any, max(i-len(list), 0))...)
			*place, place = list, &list[i-1]
		}
		*place = x
		out[parts[0]] = root
	}
	return out
}
