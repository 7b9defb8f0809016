package main

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"time"
)

// request is one exchange, and what must come of it.
type request struct {
	path, body string
	truth      func() truth // nil for a bad request
	// A bad request must get this code, and an error that says this.
	code int
	says string
	// hurried requests may run out of time, and the client leaves one after abandonAfter, unless that is 0.
	hurried      bool
	abandonAfter time.Duration
}

// mix lists the kinds of request, with their shares in percent.
var mix = []struct {
	name  string
	share int
	make  func(*rand.Rand) request
}{
	{"Curve", 45, func(r *rand.Rand) request { return curveRequest(r, false) }},
	{"Curve, unlike training", 5, func(r *rand.Rand) request { return curveRequest(r, true) }},
	{"A/B test", 15, func(r *rand.Rand) request { return abRequest(r, "/posterior", [2]string{"rate[0]", "rate[1]"}) }},
	{"A/B test in Stan", 15, func(r *rand.Rand) request { return abRequest(r, "/stan", [2]string{"rate[1]", "rate[2]"}) }},
	{"Bad input", 10, func(r *rand.Rand) request { return badRequests[r.IntN(len(badRequests))] }},
	{"Curve, short time limit", 5, func(r *rand.Rand) request {
		q := curveRequest(r, false)
		q.path, q.hurried = fmt.Sprintf("/curve?limit=%dns", moment(r)), true
		return q
	}},
	{"Curve, client leaves", 5, func(r *rand.Rand) request {
		q := curveRequest(r, false)
		q.abandonAfter = moment(r)
		return q
	}},
}

// pickKind returns an index of mix.
func pickKind(r *rand.Rand) (kind int) {
	for percent := r.IntN(100); percent >= mix[kind].share; kind++ {
		percent -= mix[kind].share
	}
	return kind
}

// moment is a time within about that of an answer.
func moment(r *rand.Rand) time.Duration {
	return 1 + time.Duration(r.Int64N(int64(2*time.Millisecond)))
}

// simulateCurve makes a data set of the model. An unusual one has latents from priors twice as wide,
// doses up to ten times lower or higher, 1 to 60 rows, and outliers.
func simulateCurve(r *rand.Rand, unusual bool) (dose, effect []float64) {
	rows, widening, unit := 4+r.IntN(9), 1.0, 1.0
	if unusual {
		rows, widening, unit = 1+r.IntN(60), 2, math.Pow(10, 2*r.Float64()-1)
	}
	top, half := math.Exp(logTopMean+widening*logTopSD*truncatedNormal(r)), math.Exp(widening*truncatedNormal(r))
	for range rows {
		dose = append(dose, unit*math.Pow(10, 2*r.Float64()-1))
	}
	slices.Sort(dose)
	for _, x := range dose {
		y := top*x/(half+x) + noise*r.NormFloat64()
		if unusual && r.IntN(10) == 0 {
			y += 5 * noise * r.NormFloat64()
		}
		effect = append(effect, y)
	}
	return dose, effect
}

// truncatedNormal stays within 3, which keeps every posterior on the grid of curveTruth.
func truncatedNormal(r *rand.Rand) float64 { return max(-3, min(3, r.NormFloat64())) }

func curveRequest(r *rand.Rand, unusual bool) request {
	dose, effect := simulateCurve(r, unusual)
	body, _ := json.Marshal(map[string][]float64{"dose": dose, "effect": effect}) // they are finite
	return request{path: "/curve", body: string(body), truth: func() truth { return curveTruth(dose, effect) }}
}

// abRequest has rates that are close enough for either to be the better.
func abRequest(r *rand.Rand, path string, names [2]string) request {
	n := 20 + r.IntN(5000)
	a := r.IntN(n + 1)
	b := max(0, min(n, a+int(math.Sqrt(float64(n))*r.NormFloat64())))
	body := fmt.Sprintf(`{"trials": [%d, %d], "successes": [%d, %d]}`, n, n, a, b)
	return request{path: path, body: body, truth: func() truth { return abTruth(n, a, b, names) }}
}

func bad(path, body, says string) request {
	return request{path: path, body: body, says: says, code: http.StatusBadRequest}
}

var badRequests = []request{
	bad("/posterior", `{"trials": [10, 10], "successes": [1,`, "line 1"),
	bad("/posterior", `{"trials": [10, 10]}`, "successes"),
	bad("/posterior", `{"trials": [10, 10], "successes": [1]}`, "successes"),
	bad("/posterior", `{"trials": [10, 10], "successes": [1, 11]}`, "successes[1]"),
	bad("/posterior", `{"trials": [10, 10], "successes": [1, null]}`, "successes"),
	bad("/stan", `{"trials": [10, 10]}`, "successes"),
	bad("/stan", `{"trials": [10, 10], "successes": [1]}`, "successes"),
	bad("/stan", `{"trials": [10, 10], "successes": [1, 11]}`, "successes[2]"),
	bad("/stan", `{"trials": [10, 10], "successes": [1, null]}`, "successes"),
	bad("/stan", `{"trials": [10, 10], "successes": [1, 2.5]}`, "successes"),
	bad("/curve", ``, "empty"),
	bad("/curve", `dose,effect`, "line 1"),
	bad("/curve", `{"Dose": [1, 2], "effect": [20, 30]}`, "Dose"),
	bad("/curve", `{"dose": [1, 2, 3], "effect": [20, 30]}`, "effect"),
	bad("/curve", `{"dose": [1, "high"], "effect": [20, 30]}`, "high"),
	bad("/curve", `{"dose": [1, 2], "effect": [20, NaN]}`, "effect"),
	bad("/curve", `{"dose": [1, 2], "effect": [20, "Inf"]}`, "effect"),
	bad("/curve", `{"dose": [[1, 2], [3]], "effect": [20, 30]}`, "dose"),
	bad("/curve?limit=soon", `{"dose": [1, 2], "effect": [20, 30]}`, "soon"),
	{
		path: "/curve", body: `{"dose": [` + strings.Repeat("1,", maxBody/2) + `1]}`,
		says: "too large", code: http.StatusRequestEntityTooLarge,
	},
}
