package infer

import (
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/graph/noncentre"
	"github.com/metappl/metappl/internal/method/fit"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
)

// facts is all that the choice of a plan depends on.
type facts struct {
	// network says whether the config has one, and program whether the model has a graph. The
	// other fields are set only if it has.
	network, program bool
	// work is the number of values that one run computes.
	latents, work int
	// continuous means no discrete latent, and smooth that and no jump in the density.
	continuous, smooth, proper, linearGaussian bool
	// funnel means that some latent's scale depends on others, and indexed counts the latents in arrays.
	funnel  bool
	indexed int
	// weak means that the data say little of some centred array.
	weak bool
	// nested means that the search of a nested approximation has found it sound.
	nested bool

	// What the search found. A regular mode has a curvature. unreached means that there is mass
	// beyond where floating point can follow the model as it is written.
	searched, regular, severalModes, incomplete, unreached bool
}

// factsOf returns the facts of a bound program's form.
func factsOf(g *ir.Graph) facts {
	reduced := g.Reduced()
	f := facts{program: true, latents: g.Latents, work: 1, proper: g.Improper() == nil, continuous: engine.Continuous(g) == nil}
	f.smooth = f.continuous && reduced.Jumps() == nil
	for i := range reduced.Nodes {
		if n := &reduced.Nodes[i]; !n.Known() {
			f.work += reduced.Rows(ir.ID(i)) * max(len(n.Args)-1, 1)
		}
		if n := &reduced.Nodes[i]; n.Op == ir.Sample && len(n.Name.Index) > 0 {
			f.indexed += reduced.Rows(ir.ID(i))
		}
	}
	notNormal := func(n *ir.Node) bool {
		return n.Scores() && (n.Op == ir.Factor || n.Family != dist.Normal && n.Family != dist.NormalVar)
	}
	f.linearGaussian = g.Find(notNormal) == nil && g.LogConcave()
	effect, _ := noncentre.Funnel(g)
	f.funnel = effect != nil
	return f
}

// searchable reports whether modes are sought.
func (f facts) searchable() bool { return f.continuous && f.latents > 0 && f.latents <= fit.MaxLatents }

// nestable reports whether many latents may be nested under a few.
func (f facts) nestable() bool {
	return f.smooth && f.indexed >= limits.leastNested && !f.severalModes && !f.incomplete
}

// sweepWork is the cost of the joint moves in one sweep of one tempered particle.
func (f facts) sweepWork() float64 {
	const mostJointMoves = 11
	return float64(f.work * min(f.latents+1, mostJointMoves))
}

// step is a part of a plan.
type step uint8

const (
	// The steps that approximate.
	fitMeanField step = iota
	chooseForm
	searchModes
	// The steps that correct by weights.
	weighNetwork
	weighPretrained
	weighPrior
	weighWidened
	weighMixture
	weighNested
	// The steps that correct by chains.
	runWhitened
	runNUTS
	runMH
	// The steps that correct by particles.
	runTempering
	runSMC
	// runNoncentred is a plan of its own, for the model in non-centred form.
	runNoncentred
)

// plan returns the steps for a model, cheapest first. Each is checked, and the first to pass ends the
// plan. The search adds to the facts, and so may change the steps that follow it.
func plan(f facts) (steps []step) {
	if !f.program {
		return []step{weighPrior, weighWidened, runSMC, runMH}
	}
	add := func(s step, wanted bool) {
		if wanted {
			steps = append(steps, s)
		}
	}
	// The pretrained network's time grows with the rows. It pays where algebra is all that it
	// needs, or where a mixture over all the latents at once is a poor fit.
	pretrainedFirst := f.linearGaussian || f.latents > limits.fewLatents
	nestFirst := f.funnel || f.latents > limits.fewLatents
	cheap := f.work <= limits.cheapWork
	inNeck := f.funnel && f.searched && (f.unreached || !f.regular && f.latents <= limits.manyLatents)
	temperFirst := !f.smooth || f.severalModes || f.incomplete
	temperable := (f.proper || f.searched) && !f.unreached && f.sweepWork()*float64(limits.leastParticles) <= limits.sweepWork

	add(weighNetwork, f.network)
	add(fitMeanField, f.continuous && f.latents > limits.manyLatents)
	add(weighPretrained, f.linearGaussian)
	add(weighNested, f.nestable() && nestFirst)
	add(runWhitened, f.nested && nestFirst)
	add(weighPretrained, pretrainedFirst && !f.linearGaussian)
	add(weighPrior, f.proper && !f.continuous || f.latents == 0)
	add(chooseForm, f.funnel && f.smooth && f.latents > limits.manyLatents)
	add(runNoncentred, f.weak)
	add(searchModes, f.searchable())
	add(runNoncentred, inNeck && !f.weak)
	add(weighMixture, f.searched && !f.unreached)
	add(weighPretrained, !pretrainedFirst && cheap && f.continuous)
	add(weighPrior, f.proper && f.continuous && f.latents > 0 && (cheap || !f.smooth))
	add(weighWidened, f.proper && !f.continuous && cheap)
	add(runTempering, temperable && temperFirst)
	add(weighNested, f.nestable() && !nestFirst && !f.unreached)
	add(runWhitened, f.nested && !nestFirst)
	add(runNUTS, f.continuous && !f.unreached)
	add(runNoncentred, f.funnel && !inNeck && !f.weak)
	add(runTempering, temperable && !temperFirst)
	add(runSMC, f.proper && !f.smooth)
	add(runMH, !f.smooth && !f.unreached)
	return steps
}

// thresholds are the numbers by which Posterior plans, gives up and judges. Budgets are in work, which
// is about a nanosecond a value, and never in time, so that a seed fixes the result.
type thresholds struct {
	// fewLatents is the most for which a mixture over all of them is the first resort. From manyLatents
	// on, the search takes so long that a quicker approximation comes before it.
	fewLatents, manyLatents int
	// cheapWork is one run of a program with so few data that the prior may resemble the posterior.
	cheapWork int
	// overhead is the work of any evaluation of a density, whatever it computes.
	overhead float64

	// The search gets searchEvaluations, about a sixth of what NUTS takes, or searchWork if that is more.
	searchEvaluations int
	searchWork        float64
	// significantMode is the share of the heaviest mode's mass from which another counts.
	significantMode float64

	// Importance sampling goes on while so many of its draws are effective. A network must do better,
	// since a mixture can be fitted in its place. weighingWork caps its run.
	leastEfficiency, leastNetworkEfficiency, weighingWork float64
	// mostFirstDraws makes sure that there are some draws early, whatever MinESS is.
	mostFirstDraws int
	// mostRepairs is how often a proposal is mended, or its run doubled, after failing a check.
	mostRepairs int

	// Nesting needs leastNested latents in arrays, and a Newton step that costs no more than nestedGradients. Below
	// leastNestedEfficiency, chains correct it sooner than weights do.
	leastNested                            int
	nestedGradients, leastNestedEfficiency float64

	// Chains go on while they promise to pass within their budget. A small model has smallWork, which
	// flags a hopeless one within a second. A costlier or larger one has so many gradients or steps.
	smallWork, fewGradients, manyGradients, mhWork float64
	// warmup is in transitions. After divergences the step size is tuned again to each of
	// carefulAcceptances in turn, unless over hopelessDivergences of the transitions had one.
	// A run over many latents is long, and one divergence wastes all of it, so that begins at longAcceptance.
	warmup                     int
	acceptance, longAcceptance float64
	carefulAcceptances         []float64
	hopelessDivergences        float64
	// A run is continued by a factor between these. The least is worth the cost of checking again.
	leastGrowth, mostGrowth float64

	// replicates is the number of independent runs of particles that must agree. Their log evidence
	// may have an sd of evidenceSpread.
	replicates     int
	evidenceSpread float64
	// leastParticles is the smallest population that is worth tempering, and sweepWork the most that
	// one sweep over it may cost.
	leastParticles int
	sweepWork      float64

	// An answer may miss missedMass of the posterior, and missedVariance of any latent's variance.
	missedMass, missedVariance float64
	// An answer is not a network's if the search has to add networkMiss of the posterior to it.
	networkMiss float64
	// Weighted draws are added to, up to mostForVariance times, while a variance has more than this relative error.
	varianceError, nestedVarianceError, mostForVariance float64
	// outsideMass may lie outside the range of a variable's particles.
	outsideMass float64
	// zeroWeights is the share of the draws with no weight from which a wall is looked for.
	zeroWeights float64
}

var limits = thresholds{
	fewLatents: 12, manyLatents: 30, cheapWork: 1000, overhead: 200,
	searchEvaluations: 15_000, searchWork: 4e7, significantMode: 1e-3,
	leastEfficiency: 0.005, leastNetworkEfficiency: 0.02, weighingWork: 5e8, mostFirstDraws: 20_000, mostRepairs: 3,
	leastNested: 4, nestedGradients: 100, leastNestedEfficiency: 0.1,
	smallWork: 2e8, fewGradients: 5e5, manyGradients: 2e7, mhWork: 1.2e7,
	warmup: 250, acceptance: 0.85, longAcceptance: 0.93, carefulAcceptances: []float64{0.97, 0.995}, hopelessDivergences: 0.05,
	leastGrowth: 1.4, mostGrowth: 6,
	replicates: 8, evidenceSpread: 0.5, leastParticles: 250, sweepWork: 1e7,
	networkMiss: 0.05,
	missedMass:  0.004, missedVariance: 0.1, varianceError: 0.12, nestedVarianceError: 0.25,
	mostForVariance: 16, outsideMass: 0.02, zeroWeights: 0.01,
}
