package main

import (
	"fmt"
	"maps"
	"math"
	"path/filepath"
	"slices"

	"github.com/metappl/metappl/diag/plot"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/network/whitebox"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// whiteBoxFigures holds the panels of the paper's figures, by number.
type whiteBoxFigures struct{ panels map[int][]plot.Panel }

func (f *whiteBoxFigures) add(figure int, panels ...plot.Panel) {
	if f.panels == nil {
		f.panels = map[int][]plot.Panel{}
	}
	f.panels[figure] = append(f.panels[figure], panels...)
}

// save writes the figures to a folder, unless that is "".
func (f *whiteBoxFigures) save(folder string) error {
	for _, number := range slices.Sorted(maps.Keys(f.panels)) {
		figure, err := plot.Lines(f.panels[number]...)
		if err == nil && folder != "" {
			err = figure.Save(filepath.Join(folder, fmt.Sprintf("white-box-%d.svg", number)))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// lossFigures gives the figure in which the paper shows a trial's losses.
var lossFigures = map[string]int{
	"gauss": 3, "hierl": 3, "milky": 3,
	"ext1-graph-1": 5, "ext1-graph-2": 5, "ext1-graph-3": 5, "ext2-graph-1": 6, "ext2-graph-2": 6, "ext2-graph-3": 6,
}

// addTrial adds what Figures 3 to 6 show of a trial.
func (f *whiteBoxFigures) addTrial(trial whiteBoxTrial, runs whiteBoxRuns, tests []solvedProgram) {
	if figure, ok := lossFigures[trial.label]; ok {
		panel := plot.Panel{Title: trial.label, X: "thousands of steps", Y: "loss"}
		for _, curve := range runs.curves {
			training, test := plot.Series{Name: "training"}, plot.Series{Name: "test"}
			for _, point := range curve {
				training.X = append(training.X, float64(point.step)/1000)
				training.Y, test.Y = append(training.Y, point.training), append(test.Y, point.test)
			}
			test.X = training.X
			panel.Series = append(panel.Series, training, test)
		}
		f.add(figure, panel)
	}
	if trial.label != "hierl" {
		return
	}
	curve := runs.curves[0]
	for i, p := range tests[:shownPrograms] {
		untrained, _ := runs.first.Infer(p.graph)
		f.add(4, marginalsPanel(i, 0, p.reference, untrained))
		for _, point := range []lossPoint{curve[len(curve)/10], curve[len(curve)-1]} {
			f.add(4, marginalsPanel(i, point.step, p.reference, point.answers[i]))
		}
	}
}

func marginalsPanel(program, step int, reference, predicted whitebox.Answer) plot.Panel {
	panel := plot.Panel{Title: fmt.Sprintf("program %d, step %d", program+1, step), X: "g, t1 and t2", Y: "density"}
	for k, a := range []whitebox.Answer{reference, predicted} {
		for slot, mean := range a.Mean {
			s := plot.Series{Name: []string{"reference", "predicted"}[k]}
			for z := -3.5; z <= 3.5; z += 0.25 {
				x := mean + z*a.SD[slot]
				s.X, s.Y = append(s.X, x), append(s.Y, math.Exp(ppl.Normal(mean, a.SD[slot]).LogProb(x)))
			}
			// A zero keeps the axis linear.
			s.Y[0] = 0
			panel.Series = append(panel.Series, s)
		}
	}
	return panel
}

// sizedSampler takes about so many draws.
type sizedSampler struct {
	name   string
	sample func(p *ppl.Program, draws int, seed uint64) (*sampler.Draws, error)
}

// figure7 follows the sum of pgm19's second moments, and the ESS, as time goes on.
func (r whiteBoxRun) figure7(samplers []sizedSampler) error {
	p, err := ppl.Parse(sweepPgm19)
	if err != nil {
		return err
	}
	// The latents' means and sds, by quadrature.
	exact := secondMoments(whitebox.Answer{Mean: []float64{45.619664, 52.331215}, SD: []float64{7.651038, 3.679570}})
	repeats, most := 10, 1<<16
	if r.Quick {
		repeats, most = 1, 1<<11
	}
	errors := plot.Panel{Title: "Sum of second moments", X: "CPU ms", Y: "RMS error"}
	sizes := plot.Panel{Title: "Effective sample size", X: "CPU ms", Y: "ESS"}
	for _, s := range samplers {
		miss, size := plot.Series{Name: s.name}, plot.Series{Name: s.name}
		for draws := 1 << 10; draws <= most; draws *= 2 {
			var squares, effective, milliseconds series
			for seed := range uint64(repeats) {
				start := experiment.CPUTime()
				d, err := s.sample(p, draws, seed)
				if err != nil {
					return err
				}
				milliseconds = append(milliseconds, 1000*(experiment.CPUTime()-start).Seconds())
				estimate, err := whitebox.Summarise(p, d)
				if err != nil {
					return err
				}
				squares = append(squares, math.Pow(secondMoments(estimate)-exact, 2))
				effective = append(effective, leastESS(p, d))
			}
			miss.X, miss.Y = append(miss.X, milliseconds.mean()), append(miss.Y, math.Sqrt(squares.mean()))
			size.X, size.Y = miss.X, append(size.Y, effective.mean())
		}
		errors.Series, sizes.Series = append(errors.Series, miss), append(sizes.Series, size)
	}
	r.figures.add(7, errors, sizes)
	return nil
}

func secondMoments(a whitebox.Answer) (sum float64) {
	for i, mean := range a.Mean {
		sum += mean*mean + a.SD[i]*a.SD[i]
	}
	return sum
}
