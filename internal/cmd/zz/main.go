package main

import (
	"context"
	"flag"
	"fmt"
	"math"
	"os"
	"runtime"
	"runtime/pprof"
	"strings"
	"strconv"
"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/structured"
	"time"
	"encoding/json"
	"path/filepath"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/posteriordb"
	"github.com/metappl/metappl/ppl"
)

func main() {
	seeds, limit, prof, show := flag.Int("n", 1, ""), flag.Duration("t", 20*time.Second, ""), flag.String("p", "", ""), flag.String("v", "", "")
	first := flag.Int("s", 0, "")
	flag.Parse()
	runtime.GOMAXPROCS(1)
	if *prof != "" {
		f, _ := os.Create(*prof)
		pprof.StartCPUProfile(f)
		defer pprof.StopCPUProfile()
	}
	for _, name := range flag.Args() {
		var m posteriordb.Model
		var err error
		if k, e := strconv.Atoi(name); e == nil {
			c := structured.Seasonal(96, uint64(k))
			m.Source, m.Data = c.Text, c.Data
			if os.Getenv("ZZ") != "" { fmt.Println(c.Truth) }
		} else if strings.HasSuffix(name, ".ppl") {
			b, _ := os.ReadFile(name)
			m.Source = string(b)
			if f, err := os.Open(strings.TrimSuffix(name, ".ppl") + ".json"); err == nil {
				m.Data, _ = ppl.ReadJSON(f)
			}
			m.Reference = map[string]posteriordb.Moments{}
			for _, l := range strings.Split(m.Source, "\n") {
				var n string
				var mo posteriordb.Moments
				if k, _ := fmt.Sscanf(l, "# want %s %g %g", &n, &mo.Mean, &mo.SD); k == 3 {
					m.Reference[n] = mo
				}
			}
			name = filepath.Base(name)
		} else if m, err = posteriordb.Load(name); err != nil {
			panic(err)
		}
		if len(m.Reference) == 0 {
			m.Reference = map[string]posteriordb.Moments{}
			fs, _ := filepath.Glob("/tmp/keep-peers/" + name + "-*.json")
			for _, f := range fs {
				var r struct{ Mean, SD map[string]float64 }
				b, _ := os.ReadFile(f)
				json.Unmarshal(b, &r)
				for k := range r.Mean {
					m.Reference[k] = posteriordb.Moments{Mean: r.Mean[k], SD: r.SD[k]}
				}
			}
		}
		for seed := *first; seed < *first+*seeds; seed++ {
			start := experiment.CPUTime()
			p, err := m.Compile()
			if err != nil {
				panic(err)
			}
			ctx, cancel := context.WithCancel(context.Background())
			r, err := infer.Posterior(ctx, p, infer.Config{Progress: func(a infer.Attempt) {
				if os.Getenv("ALL") == "" && a.Rejected != "" && a.Method != infer.ByNested { cancel() }
			}, Seed: sd(seed), Workers: 1, TimeLimit: *limit})
			spent := experiment.CPUTime() - start
			if r == nil {
				fmt.Println(name, spent, err)
				continue
			}
			gap, sd, gn, sn := 0.0, 0.0, "", ""
			for n, w := range m.Reference {
				v, e := r.Draws.Var(n)
				if e != nil { continue }
				if g := math.Abs(v.Mean()-w.Mean) / w.SD; !(g <= gap) {
					gap, gn = g, n
				}
				if g := math.Abs(math.Log(v.SD() / w.SD)); !(g <= sd) {
					sd, sn = g, n
				}
			}
			fmt.Printf("%-14s %8.1fms %-15s ok=%v n=%d ess=%.0f k=%.2f gap=%.2f(%s) sd=%.2f(%s)", name, spent.Seconds()*1e3, r.Method, err == nil, r.Draws.Len(), r.Report.ESS, r.Report.ParetoK, gap, gn, sd, sn)
			for _, n := range strings.Fields(*show) {
				if v, e := r.Draws.Var(n); e == nil {
					fmt.Printf(" %s=%.4g±%.3g", n, v.Mean(), v.SD())
				}
			}
			fmt.Println()
			for _, a := range r.Attempts {
				if a.Rejected != "" {
					fmt.Printf("      %.150s\n", a.String())
				}
			}
		}
	}
}

func sd(s int) uint64 { if s >= 1000 { return par.Split(uint64(s/1000), s%1000) }; return uint64(s) }
