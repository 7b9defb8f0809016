package main

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/network/sweep"
	"github.com/metappl/metappl/internal/network/train"
	"github.com/metappl/metappl/internal/network/whitebox"
	"github.com/metappl/metappl/nn"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// solvedProgram is a test program and its reference answer.
type solvedProgram struct {
	*ppl.Program
	graph     *ir.Graph
	reference whitebox.Answer
}

func (r whiteBoxRun) testPrograms(class gen.Class) ([]solvedProgram, error) {
	return r.solvePrograms(class, 200, whitebox.Solver{Samples: 1 << 15, Swept: true})
}

// solvePrograms draws from a random stream that no trainer uses.
func (r whiteBoxRun) solvePrograms(class gen.Class, count int, solver whitebox.Solver) (_ []solvedProgram, err error) {
	if r.Quick {
		count, solver.Samples = 4, 1<<15
	}
	tests, stream := make([]solvedProgram, count), par.Rand(0, -1000)
	for i := range tests {
		p := &tests[i]
		if p.Program, err = class.Sample(stream); err != nil {
			return nil, err
		}
		if p.graph, err = (*program.Program)(p.Program).Graph(); err != nil {
			return nil, err
		}
		if p.reference, err = solver.Solve(r.ctx, p.Program, stream.Uint64()); err != nil {
			return nil, err
		}
	}
	return tests, nil
}

// answerScore is how a method does on some test programs.
type answerScore struct {
	// kl is the mean marginal KL of Appendix K, and evidence the median error of log Z.
	kl, evidence float64
	// correlation is that of all the means with the true ones, and weakest the least of
	// any one latent's.
	correlation, weakest float64
	// seconds is the CPU time of one answer.
	seconds float64
}

func scoreAnswers(tests []solvedProgram, answer func(solvedProgram) (whitebox.Answer, error)) (s answerScore, err error) {
	answers, start := make([]whitebox.Answer, len(tests)), experiment.CPUTime()
	for i, p := range tests {
		if answers[i], err = answer(p); err != nil {
			return s, err
		}
	}
	s.seconds = (experiment.CPUTime() - start).Seconds() / float64(len(tests))
	var misses series
	exact, estimated := map[string][]float64{}, map[string][]float64{}
	for i, p := range tests {
		s.kl += p.reference.KL(answers[i]) / float64(len(tests))
		misses = append(misses, math.Abs(answers[i].LogEvidence-p.reference.LogEvidence))
		for slot, name := range p.Latents() {
			for _, key := range []string{name, ""} {
				exact[key] = append(exact[key], p.reference.Mean[slot])
				estimated[key] = append(estimated[key], answers[i].Mean[slot])
			}
		}
	}
	s.evidence, s.correlation, s.weakest = misses.median(), stat.Correlation(exact[""], estimated[""], nil), 1
	for key := range exact {
		s.weakest = min(s.weakest, stat.Correlation(exact[key], estimated[key], nil))
	}
	return s, nil
}

func byWhiteBox(network *whitebox.Network) func(solvedProgram) (whitebox.Answer, error) {
	return func(p solvedProgram) (whitebox.Answer, error) { return network.Infer(p.graph) }
}

// byPrior answers with the prior's moments.
func (r whiteBoxRun) byPrior(p solvedProgram) (a whitebox.Answer, _ error) {
	draws, err := sampler.Importance(r.ctx, p.Program, sampler.ImportanceConfig{Samples: 4096, Workers: 1})
	if err != nil {
		return a, err
	}
	for _, name := range p.Latents() {
		v, _ := draws.Var(name)
		mean, sd := stat.MeanStdDev(v.Values(), nil)
		a.Mean, a.SD = append(a.Mean, mean), append(a.SD, sd)
	}
	return a, nil
}

// weightlessSweep has valid constants, so making it cannot fail.
var weightlessSweep, _ = sweep.NewEM(emRounds)

// bySweptSampling is importance sampling from a sweep without weights. Its 256 draws
// cost less than the sweep does.
func (r whiteBoxRun) bySweptSampling(p solvedProgram) (whitebox.Answer, error) {
	proposal, err := (*infer.Sweep)(weightlessSweep).Propose(p.Program)
	if err != nil {
		return whitebox.Answer{}, err
	}
	seed := math.Float64bits(p.reference.LogEvidence) >> 32
	draws, err := sampler.Importance(r.ctx, p.Program,
		sampler.ImportanceConfig{Samples: 256, Proposal: proposal, Seed: seed, Workers: 1})
	if err != nil {
		return whitebox.Answer{}, err
	}
	return whitebox.Summarise(p.Program, draws)
}

// whiteBoxRuns holds what training gave with each seed.
type whiteBoxRuns struct {
	networks                           []*whitebox.Network
	kl, evidence, correlation, weakest series
	// seconds is the CPU time of the steps, and answering that of one answer.
	seconds, answering series
	curves             [][]lossPoint
	// first is the first seed's network before training, and untrained its score.
	first     *whitebox.Network
	untrained answerScore
}

// lossPoint is the objective at a step, with the answers then to the first test programs.
type lossPoint struct {
	step           int
	training, test float64
	answers        []whitebox.Answer
}

// scaled applies -longer and -quick.
func (r whiteBoxRun) scaled(b budget) (programs, steps int) {
	if r.Quick {
		return 60, b.steps / 100
	}
	return b.programs, b.steps * max(r.Longer, 1)
}

// prepare returns the settings of meta.TrainWhiteBox for a design, and its examples.
func (r whiteBoxRun) prepare(
	trial whiteBoxTrial, design whitebox.Design, b budget,
) (whitebox.Training, []whitebox.Example, error) {
	t := whitebox.Defaults(design)
	t.Programs, t.Steps = r.scaled(b)
	t.Validation, t.Headroom, t.Workers, t.Seed = max(t.Programs/20, 50), trial.headroom, r.Workers, 1
	t.Solver = whitebox.Solver{Samples: 4096, Swept: true}
	examples, err := t.Examples(r.ctx, trial.train, nil)
	return t, examples, err
}

func (r whiteBoxRun) train(trial whiteBoxTrial, design whitebox.Design, b budget, tests []solvedProgram) (whiteBoxRuns, error) {
	t, examples, err := r.prepare(trial, design, b)
	if err != nil {
		return whiteBoxRuns{}, err
	}
	return r.trainOn(t, examples, tests)
}

// untrained scores a design's first weights.
func (r whiteBoxRun) untrained(trial whiteBoxTrial, design whitebox.Design, tests []solvedProgram) (answerScore, error) {
	t, examples, err := r.prepare(trial, design, trial.paper)
	if err != nil {
		return answerScore{}, err
	}
	network, err := t.Network(examples)
	if err != nil {
		return answerScore{}, err
	}
	return scoreAnswers(tests, byWhiteBox(network))
}

// trainOn trains with each seed, which sets the first weights and the order of the examples.
func (r whiteBoxRun) trainOn(
	t whitebox.Training, examples []whitebox.Example, tests []solvedProgram,
) (runs whiteBoxRuns, err error) {
	if runs.first, err = t.Network(examples); err != nil {
		return runs, err
	}
	if runs.untrained, err = scoreAnswers(tests, byWhiteBox(runs.first)); err != nil {
		return runs, err
	}
	testExamples := make([]whitebox.Example, len(tests))
	for i, p := range tests {
		code, err := whitebox.Read(p.graph, whitebox.Largest, t.Design)
		if err != nil {
			return runs, err
		}
		if err := runs.first.Admit(code); err != nil {
			return runs, err
		}
		testExamples[i] = whitebox.Example{Code: code, Reference: p.reference}
	}
	for _, t.Seed = range r.seeds {
		network, err := t.Network(examples)
		if err != nil {
			return runs, err
		}
		watcher := lossWatcher{network: network, tests: tests, examples: testExamples}
		t.Progress = watcher.note
		start := experiment.CPUTime()
		err1 := t.Run(r.ctx, network, examples)
		runs.seconds = append(runs.seconds, (experiment.CPUTime() - start).Seconds())
		s, err2 := scoreAnswers(tests, byWhiteBox(network))
		if err := cmp.Or(err1, err2); err != nil {
			return runs, err
		}
		runs.networks, runs.curves = append(runs.networks, network), append(runs.curves, watcher.curve)
		runs.kl, runs.evidence = append(runs.kl, s.kl), append(runs.evidence, s.evidence)
		runs.correlation, runs.weakest = append(runs.correlation, s.correlation), append(runs.weakest, s.weakest)
		runs.answering = append(runs.answering, s.seconds)
	}
	return runs, nil
}

// lossWatcher records the losses of a run. The test programs have no effect on it.
type lossWatcher struct {
	network  *whitebox.Network
	tests    []solvedProgram
	examples []whitebox.Example
	recent   series
	curve    []lossPoint
}

// curvePoints is the number of points on a curve, and shownPrograms that in Figure 4.
const curvePoints, shownPrograms = 40, 3

func (w *lossWatcher) note(s train.Status) {
	w.recent = append(w.recent, s.Loss)
	if s.Step*curvePoints < (len(w.curve)+1)*s.Steps {
		return
	}
	folder := whitebox.Folder{Network: w.network}
	point := lossPoint{step: s.Step, training: w.recent.mean()}
	point.test = folder.Loss(nn.NewForwardTape(w.network.Params()), w.examples) / float64(len(w.examples))
	for _, p := range w.tests[:shownPrograms] {
		// A program that has no answer is reported when the network is scored.
		a, _ := w.network.Infer(p.graph)
		point.answers = append(point.answers, a)
	}
	w.curve, w.recent = append(w.curve, point), slices.Delete(w.recent, 0, len(w.recent))
}
