package main

import (
	"context"
	"fmt"
	"github.com/metappl/metappl/internal/evidence/repeated"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/method/fit"
	"github.com/metappl/metappl/internal/method/stats"
	"github.com/metappl/metappl/internal/network/amortise"
	"github.com/metappl/metappl/ppl"
	"math"
	"os"
)

func trace(c repeated.Class, path string, n int, net bool) {
	ctx := context.Background()
	if c.Training != "" && os.Getenv("IND") != "" { c.Text = c.Training }; m := must(ppl.Parse(c.Text))
	var nw *amortise.Network
	if net {
		nw = must(amortise.Load(must(os.Open(path))))
	}
	draws, rounds, missed, fail, hk, comps, typ, soft := 0, 0, 0, 0, 0, 0, 0, 0
	for i := range n {
		cs := c.Case(77, i, false)
		g := must((*program.Program)(must(m.Bind(cs.Data))).Graph())
		var a *adapt.Sampler
		if net {
			gs := must(nw.Read(ctx, g))
			if gs.Typical {
				typ++
			}
			a = must(gs.Sampler(ctx, g))
		} else {
			a = &adapt.Sampler{Mixture: must(fit.Explore(ctx, g, nil, 100000, 1)).Mixture()}
		}
		a.Workers = 1
		s := must(a.Sample(ctx, 1000))
		draws += a.Draws
		rounds += a.Rounds
		cc, ms := a.Mixture.Components()
		comps += len(cc)
		var pt [][]float64
		for _, nm := range g.LatentNames() {
			pt = append(pt, []float64{cs.Truth[nm]})
		}
		w := math.Exp(must(a.Mixture.WeightsAt(ctx, pt))[0] - s.LogTotal())
		if w > .004 {
			soft++
		}
		if s.ESS() < 1000 {
			fail++
			fmt.Printf("fail %d rounds %d eff %.2f K %d %.2g\n", i, a.Rounds, a.Efficiency, len(cc), pt)
		} else if w > .01 {
			missed++
			fmt.Printf("miss %d w %.2g rounds %d eff %.2f %.2g %.2f\n", i, w, a.Rounds, a.Efficiency, pt, ms)
		}
		if stats.ParetoK(s.LogWeights) > stats.ParetoLimit(s.Len()) {
			hk++
		}
	}
	fmt.Printf("%s draws %d rounds %.2f K %.1f missed %d soft %d fail %d highk %d typical %d of %d\n", c.Name, draws/n, float64(rounds)/float64(n), float64(comps)/float64(n), missed, soft, fail, hk, typ, n)
}
