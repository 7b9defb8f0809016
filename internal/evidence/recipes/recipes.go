// Package recipes holds the models of docs/recipes.md, each with data that were simulated from known values.
package recipes

import (
	"embed"
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/ppl"
)

//go:embed models
var models embed.FS

// Recipe is a model with its data.
type Recipe struct {
	Name, Source string
	Data         ppl.Data
	// Truth has the values that made the data.
	Truth map[string]float64
}

// Compile parses the model and binds its data.
func (r Recipe) Compile() (*ppl.Program, error) {
	p, err := ppl.Parse(r.Source)
	if err != nil {
		return nil, err
	}
	return p.Bind(r.Data)
}

type truth = map[string]float64

// All returns the recipes, with the data of a seed.
func All(seed uint64) (all []Recipe) {
	for k, simulator := range []struct {
		name string
		run  func(*rand.Rand) (ppl.Data, truth)
	}{
		{"survival", survival}, {"ordinal", ordinal}, {"slopes", slopes}, {"mixture", mixture}, {"hmm", hmm},
		{"gp", gp}, {"epidemic", epidemic}, {"marketing", marketing}, {"forecast", forecast},
	} {
		source, err := models.ReadFile("models/" + simulator.name + ".ppl")
		if err != nil {
			panic(err)
		}
		r := Recipe{Name: simulator.name, Source: string(source)}
		r.Data, r.Truth = simulator.run(rand.New(rand.NewPCG(seed, uint64(k))))
		all = append(all, r)
	}
	return all
}

// covariates returns 500 rows of three, and their products with the coefficients 0.8, -0.5 and 0.
func covariates(r *rand.Rand) (rows [][]float64, products []float64) {
	for range 500 {
		row := []float64{r.NormFloat64(), float64(r.IntN(2)), r.NormFloat64()}
		rows, products = append(rows, row), append(products, 0.8*row[0]-0.5*row[1])
	}
	return rows, products
}

func survival(r *rand.Rand) (ppl.Data, truth) {
	rows, products := covariates(r)
	var times, limits []float64
	for _, product := range products {
		limit := 1 + 5*r.Float64()
		times, limits = append(times, min(math.Exp(1+product)*math.Pow(r.ExpFloat64(), 1/1.5), limit)), append(limits, limit)
	}
	return ppl.Data{"X": rows, "time": times, "limit": limits}, truth{"shape": 1.5, "intercept": 1, "beta[0]": 0.8, "beta[1]": -0.5}
}

func ordinal(r *rand.Rand) (ppl.Data, truth) {
	rows, products := covariates(r)
	ratings := make([]int, len(rows))
	for i, product := range products {
		liking := product + math.Log(r.ExpFloat64()/r.ExpFloat64())
		for _, cut := range []float64{-2, -0.7, 0.5, 1.8} {
			if liking > cut {
				ratings[i]++
			}
		}
	}
	return ppl.Data{"X": rows, "rating": ratings, "K": 5}, truth{"beta[0]": 0.8, "beta[1]": -0.5, "cut[0]": -2, "cut[3]": 1.8}
}

func slopes(r *rand.Rand) (ppl.Data, truth) {
	const groups, each = 30, 10
	var group, x, y []float64
	for j := range groups {
		z := r.NormFloat64()
		intercept, slope := 2+z, -1+0.5*(0.6*z+0.8*r.NormFloat64())
		for range each {
			at := r.NormFloat64()
			group, x, y = append(group, float64(j)), append(x, at), append(y, intercept+slope*at+0.7*r.NormFloat64())
		}
	}
	return ppl.Data{"J": groups, "group": group, "x": x, "y": y},
		truth{"mu[0]": 2, "mu[1]": -1, "tau[0]": 1, "tau[1]": 0.5, "correlation": 0.6, "sigma": 0.7}
}

func mixture(r *rand.Rand) (ppl.Data, truth) {
	y := make([]float64, 500)
	for i := range y {
		k := []int{0, 0, 1, 1, 1, 1, 1, 2, 2, 2}[r.IntN(10)]
		y[i] = []float64{-4, 0, 5}[k] + []float64{0.7, 1, 1.3}[k]*r.NormFloat64()
	}
	return ppl.Data{"K": 3, "y": y}, truth{"w[0]": 0.2, "w[2]": 0.3, "m[0]": -4, "m[1]": 0, "m[2]": 5, "s[2]": 1.3}
}

func hmm(r *rand.Rand) (ppl.Data, truth) {
	y, state := make([]float64, 300), r.IntN(2)
	for t := range y {
		y[t] = []float64{-1, 2}[state] + r.NormFloat64()
		if r.Float64() > []float64{0.9, 0.8}[state] {
			state = 1 - state
		}
	}
	return ppl.Data{"K": 2, "y": y}, truth{"m[0]": -1, "m[1]": 2, "s": 1, "P[0][0]": 0.9, "P[1][1]": 0.8}
}

func gp(r *rand.Rand) (ppl.Data, truth) {
	curve := func(x float64) float64 { return math.Sin(x) + 0.5*math.Cos(2.3*x) }
	var x, y []float64
	for range 50 {
		at := 10 * r.Float64()
		x, y = append(x, at), append(y, curve(at)+0.3*r.NormFloat64())
	}
	for _, at := range []float64{1, 3, 5, 7, 9} {
		x, y = append(x, at), append(y, math.NaN())
	}
	return ppl.Data{"x": x, "y": y}, truth{"sigma": 0.3, "y[50]": curve(1), "y[54]": curve(9)}
}

func epidemic(r *rand.Rand) (ppl.Data, truth) {
	const population, stepsPerDay = 10_000, 1000
	var days, ill []float64
	well, sick := 0.998, 0.002
	for day := 1.0; day <= 40; day++ {
		for range stepsPerDay {
			infections := 0.6 * well * sick / stepsPerDay
			well, sick = well-infections, sick+infections-0.2*sick/stepsPerDay
		}
		days, ill = append(days, day), append(ill, ppl.NegBinomial(population*sick, 15).Sample(r))
	}
	return ppl.Data{"population": population, "day": days, "ill": ill}, truth{"beta": 0.6, "gamma": 0.2, "seed": 0.002, "phi": 15, "R0": 3}
}

func marketing(r *rand.Rand) (ppl.Data, truth) {
	const weeks = 156
	keep, half, effect := []float64{0.7, 0.4, 0.2}, []float64{3, 1.5, 1}, []float64{3, 2, 1}
	spend, sales := make([][]float64, len(keep)), make([]float64, weeks)
	for t := range sales {
		sales[t] = 2 + 0.2*r.NormFloat64()
	}
	for c := range spend {
		stock := 0.0
		for t := range sales {
			burst := float64(r.IntN(2)) * 2 * r.ExpFloat64()
			stock = burst + keep[c]*stock
			spend[c], sales[t] = append(spend[c], burst), sales[t]+effect[c]*stock/(stock+half[c])
		}
	}
	return ppl.Data{"spend": spend, "sales": sales},
		truth{"base": 2, "sigma": 0.2, "keep[0]": 0.7, "keep[1]": 0.4, "half[0]": 3, "effect[0]": 3, "effect[2]": 1}
}

func forecast(r *rand.Rand) (ppl.Data, truth) {
	y, noise := make([]float64, 132), r.NormFloat64()*0.5/0.8
	for t := range y {
		y[t] = 5 + 0.03*float64(t) + 2*math.Sin(float64(t)*math.Pi/6) + noise
		noise = 0.6*noise + 0.5*r.NormFloat64()
	}
	known := truth{"level": 5, "trend": 0.03, "wave[0]": 2, "phi": 0.6, "sigma": 0.5, "y[40]": y[40], "y[120]": y[120], "y[131]": y[131]}
	for t := range y {
		if t >= 120 || t == 40 || t == 41 {
			y[t] = math.NaN()
		}
	}
	return ppl.Data{"y": y}, known
}
