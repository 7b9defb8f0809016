package plot_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/metappl/metappl/diag/plot"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func TestDecisionPictures(t *testing.T) {
	const first, past, future, hostile = 19754, 60, 21, `<b>"A&B"</b> $x$`
	r, shops := rand.New(rand.NewPCG(1, 2)), []string{"Oslo", hostile, "Århus"}
	var shop []string
	var day, y []float64
	for i := range past + future {
		shop, day = append(shop, shops[i%3]), append(day, float64(first+i))
		y = append(y, math.Round(20+0.2*float64(i)+2*float64(i%3)+2*r.NormFloat64()))
	}
	y = y[:past]
	model := sure(ppl.Parse(`data shop: category, day: date, y
		level ~ normal(20, 10); trend ~ normal(0, 1); noise ~ halfnormal(5)
		for j in range(levels(shop)) { effect[j] ~ normal(0, 2) }
		for i in range(len(day)) { obs(normal(level + trend * (day[i] - 19754) + effect[shop[i]], noise), y[i]) }
		high := level > 22`))
	model = sure(model.Bind(ppl.Data{"shop": shop[:past], "day": day[:past], "y": y}))
	fit := sure(sampler.NUTS(t.Context(), model, sampler.NUTSConfig{Samples: 250}))
	ahead := sure(sampler.Predictive(t.Context(), model, fit, sampler.PredictiveConfig{Data: ppl.Data{"shop": shop[past:], "day": day[past:]}}))
	again := sure(sampler.Predictive(t.Context(), model, fit, sampler.PredictiveConfig{}))

	cfg := plot.ForecastConfig{Title: "Demand", YLabel: "units <sold>", X: day, Dates: true, Observed: y, Offset: past}
	inspect(t, "forecast", sure(plot.Forecast(ahead, "y", cfg)), "Demand", "date", "units <sold>", "4 Mar 2024", "observed", "90%")
	inspect(t, "check", sure(plot.PredictiveCheck(again, "y", y)), "replicated", "observed", "y")
	inspect(t, "intervals", sure(plot.Intervals(fit, "effect", "noise")), `effect["<b>\"A&B\"</b> $x$"]`, `effect["Århus"]`, "noise")
	inspect(t, "pairs", sure(plot.Pairs(fit, "level", "trend", `effect["Oslo"]`, "high")), `effect["Oslo"]`, "high")
	if labels := svgText(t, sure(plot.Marginals(fit, plot.Reference{}, "effect[1]"))); !slices.Contains(labels, `effect["Oslo"]`) {
		t.Errorf("the marginal is labelled %q", labels)
	}

	for span, want := range map[float64]string{0.2: "1 Feb 02:00", 2: "1 Feb 12:00", 400: "Jul 2024", 4000: "2030", 1e9: "2e+08"} {
		x := make([]float64, future)
		for i := range x {
			x[i] = first + span*float64(i)/(future-1)
		}
		if labels := svgText(t, sure(plot.Forecast(ahead, "y", plot.ForecastConfig{X: x, Dates: true}))); !slices.Contains(labels, want) {
			t.Errorf("over %v days the labels are %q, without %s", span, labels, want)
		}
	}
	failure := func(_ *plot.Figure, err error) error { return err }
	for want, err := range map[string]error{
		"X has 3 values":  failure(plot.Forecast(ahead, "y", plot.ForecastConfig{X: day[:3]})),
		"want an array":   failure(plot.Forecast(ahead, "level", cfg)),
		"no draws":        failure(plot.Forecast(nil, "y", cfg)),
		"3 observations":  failure(plot.PredictiveCheck(again, "y", y[:3])),
		"no such":         failure(plot.Intervals(fit, "nothing")),
		"there are no":    failure(plot.Intervals(nil)),
		"want from 2 to ": failure(plot.Pairs(fit, "level")),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
