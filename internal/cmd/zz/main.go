package main

import (
	"context"
	"flag"
	"fmt"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/repeated"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"os"
	"runtime"
	"runtime/pprof"
	"sort"
	"strings"
	"time"
)

func must[T any](x T, err error) T {
	if err != nil {
		panic(err)
	}
	return x
}
func main() {
	train := flag.Int("train", 0, "")
	net := flag.Bool("net", false, "")
	n := flag.Int("n", 100, "")
	v := flag.Bool("v", false, "")
	mis := flag.Bool("mis", false, "")
	prof := flag.String("prof", "", "")
	held := flag.Int("held", 0, "")
	w := flag.Int("w", 1, "")
	flag.Parse()
	ctx := context.Background()
	runtime.GOMAXPROCS(*w)
	if *prof != "" {
		pprof.StartCPUProfile(must(os.Create(*prof)))
		defer pprof.StopCPUProfile()
	}
	for _, c := range repeated.Classes() {
		if !strings.Contains(flag.Arg(0), c.Name) && flag.Arg(0) != "all" {
			continue
		}
		path := "/tmp/lead-" + c.Name + ".w"
		if *train != 0 {
			t0 := experiment.CPUTime()
			last := ""
			var lp meta.Progress
			a, err := meta.Train(ctx, must(c.Like(1)), meta.Config{Steps: max(*train, 0), HeldOut: *held, Workers: *w, Progress: func(p meta.Progress) {
				if p.Stage != last {
					fmt.Println(lp, experiment.CPUTime()-t0)
				}
				last, lp = p.Stage, p
			}})
			fmt.Println(c.Name, err, experiment.CPUTime()-t0, a.Report())
			a.Save(path)
			if !*net {
				continue
			}
		}
		if *train == 0 && *held > 0 {
			remeasure(c, path, *held)
		}
		if os.Getenv("TR") != "" {
			trace(c, path, *n, *net)
			continue
		}
		cfg := infer.Config{Workers: 1, TimeLimit: 3 * time.Second}
		if *net {
			cfg.Network = must(infer.LoadAmortiser(must(os.Open(path))))
		}
		if c.Training != "" && os.Getenv("IND") != "" { c.Text = c.Training }; m := must(ppl.Parse(c.Text))
		var ts []float64
		sum := 0.0
		by := map[string]int{}
		draws := 0
		for i := range *n {
			p := must(m.Bind(c.Case(77, i, *mis).Data))
			cfg.Seed = uint64(i)
			t0 := experiment.CPUTime()
			r, err := infer.Posterior(ctx, p, cfg)
			t := (experiment.CPUTime() - t0).Seconds() * 1e3
			ts = append(ts, t)
			sum += t
			if err != nil {
				by["fail"]++
			} else {
				by[string(r.Method)]++
				draws += r.Draws.Len()
			}
			if *v && r != nil && len(r.Attempts) > 1 {
				fmt.Printf("%d %.1f %.300s\n", i, t, fmt.Sprint(r.Attempts))
			} else if *v && t > 30 {
				fmt.Println(i, t, r.Draws.Len())
			}
		}
		sort.Float64s(ts)
		fmt.Printf("%s mean %.2f med %.2f p90 %.2f max %.1f draws %d %v\n", c.Name, sum/float64(*n), ts[*n/2], ts[*n*9/10], ts[*n-1], draws / *n, by)
	}
}
