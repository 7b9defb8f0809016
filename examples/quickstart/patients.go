package main

import (
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"text/tabwriter"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/ppl"
)

type patients struct {
	names []string
	data  []ppl.Data
}

func loadPatients(args []string) (patients, error) {
	switch len(args) {
	case 0:
		return simulatePatients(), nil
	case 1:
		file, err := os.Open(args[0])
		if err != nil {
			return patients{}, err
		}
		defer file.Close()
		return readPatients(file)
	}
	return patients{}, errors.New("usage: quickstart [FILE.csv]")
}

func readPatients(r io.Reader) (p patients, err error) {
	table, err := ppl.ReadCSV(r)
	if err != nil {
		return p, err
	}
	var columns [4][]float64
	for k, name := range []string{"Subject", "Dose", "Time", "conc"} {
		switch column := table[name].(type) {
		case []float64:
			columns[k] = column
		case error:
			return p, column
		default:
			return p, fmt.Errorf("the file has no column %s: it needs Subject, Dose, Time and conc", name)
		}
	}
	places := map[float64]int{}
	for row, subject := range columns[0] {
		if _, ok := places[subject]; !ok {
			places[subject], p.names = len(p.names), append(p.names, fmt.Sprintf("%.15g", subject))
			p.data = append(p.data, ppl.Data{"dose": columns[1][row], "hours": []float64{}, "conc": []float64{}})
		}
		data := p.data[places[subject]]
		if data["dose"] != columns[1][row] {
			return p, fmt.Errorf("subject %v has two doses, %v and %v: the model is of one", subject, data["dose"], columns[1][row])
		}
		data["hours"], data["conc"] = append(data["hours"].([]float64), columns[2][row]), append(data["conc"].([]float64), columns[3][row])
	}
	return p, nil
}

func simulatePatients() (p patients) {
	r := rand.New(rand.NewPCG(1, 2))
	around := func(x, spread float64) float64 { return x * math.Exp(spread*r.NormFloat64()) }
	for i := range 12 {
		dose, ka, ke, volume := around(4.5, 0.15), around(1.5, 0.5), around(0.1, 0.3), around(0.5, 0.2)
		hours := []float64{0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24}
		conc := make([]float64, len(hours))
		for k := range hours {
			hours[k] = around(hours[k], 0.03)
			level := dose * ka / (volume * (ka - ke)) * (math.Exp(-ke*hours[k]) - math.Exp(-ka*hours[k]))
			conc[k] = level + (0.3+0.08*level)*r.NormFloat64()
		}
		p.names, p.data = append(p.names, fmt.Sprint(i+1)), append(p.data, ppl.Data{"dose": dose, "hours": hours, "conc": conc})
	}
	return p
}

// bound returns the model bound to each patient's data. A patient whose data are at fault is
// left out here, and gets the error in the table.
func (p patients) bound(model *ppl.Program) (programs []*ppl.Program) {
	for _, data := range p.data {
		if program, err := model.Bind(data); err == nil {
			programs = append(programs, program)
		}
	}
	return programs
}

func printTable(out io.Writer, names []string, results []*infer.Result, errs []error) {
	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	fmt.Fprintln(table, "patient\tka\tke\tvolume\tnoise\tESS\tby")
	for i, result := range results {
		fmt.Fprint(table, names[i], "\t")
		if errs[i] != nil {
			fmt.Fprintln(table, errs[i])
			continue
		}
		for _, v := range result.Report.Variables[:4] {
			fmt.Fprintf(table, "%.3g (%.2g to %.2g)\t", v.Median, v.Q5, v.Q95)
		}
		fmt.Fprintf(table, "%.0f\t%s\n", result.Report.ESS, result.Method)
	}
	table.Flush()
}
