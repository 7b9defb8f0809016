package nested

import (
	"context"
	"iter"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/method/nuts"
	"github.com/metappl/metappl/internal/method/table"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// ChainCount is the number of Chains, which is one to a lane.
const ChainCount = vec.Width

// Chains are Markov chains in the space that the approximation whitens. A state is the shared latents, and the standard
// normals that give the inner ones. Those two are all but independent there, so there is no funnel. NUTS moves the normals,
// and then the shared latents are proposed afresh from the mixture, with the normals held.
type Chains struct {
	survey *Survey
	// mixture proposes the shared latents, and began as first.
	mixture, first *adapt.Mixture
	rand           *rand.Rand
	// current holds the approximations at the chains' shared latents. logRatios are those latents' prior over the mixture.
	current, other *solver
	logRatios      vec.Lanes
	// at holds the chains' shared latents.
	at      engine.Points
	chains  [ChainCount]*nuts.Chain
	targets [ChainCount]whitened
	normals []vec.Lanes
	// proposals are used from the row next on.
	proposals *adapt.Sample
	next      int

	// warmup is the number of transitions to spend on the step size before the next draws.
	warmup               int
	acceptance, stepSize float64
}

// Chains returns chains that propose from the sampler's mixture, and have yet to start.
func (s *Sampler) Chains(acceptance float64) *Chains {
	const warmup = 3 * refitEvery
	return &Chains{
		survey: s.Survey, mixture: s.Mixture, first: s.Mixture, rand: par.Rand(s.seed(), 0),
		at: engine.NewPoints(s.model.Shared.Latents, ChainCount), warmup: warmup, acceptance: acceptance, stepSize: 0.5,
	}
}

// refitEvery is the number of transitions of the warm-up after which the mixture is fitted to the chains' states. It began
// as a fit to the approximate marginal, which may be off by a few sds.
const refitEvery = 25

// Retune makes the next Run begin by adapting to another acceptance rate.
func (c *Chains) Retune(acceptance float64, steps int) { c.acceptance, c.warmup = acceptance, steps }

// whitened is the density of one chain's normals. It has the chain wait until all have asked for a gradient.
type whitened struct {
	wait        func(struct{}) bool
	z, gradient []float64
	logDensity  float64
}

func (w *whitened) Gradient(z, gradient []float64) float64 {
	w.z, w.gradient = z, gradient
	if !w.wait(struct{}{}) {
		return math.Inf(-1)
	}
	return w.logDensity
}

func (w *whitened) Latents() []float64 { return nil }

// together runs some work for each chain, and answers their gradients a round at a time.
func (c *Chains) together(work func(lane int)) {
	var resume [ChainCount]func() (struct{}, bool)
	for lane := range resume {
		var stop func()
		resume[lane], stop = iter.Pull(func(wait func(struct{}) bool) {
			c.targets[lane].wait = wait
			work(lane)
		})
		defer stop()
	}
	for {
		var asking []int
		for lane := range resume {
			if _, asks := resume[lane](); asks {
				asking = append(asking, lane)
				setLane(c.normals, lane, c.targets[lane].z)
			}
		}
		if asking == nil {
			return
		}
		logDensities, gradients := c.current.gradientAt(c.normals), c.current.lanes(c.current.gradient)
		for _, lane := range asking {
			t := &c.targets[lane]
			t.logDensity = logDensities[lane]
			for i := range gradients {
				t.gradient[i] = gradients[i][lane]
			}
		}
	}
}

func setLane(cells []vec.Lanes, lane int, values []float64) {
	for i, x := range values {
		cells[i][lane] = x
	}
}

// densityAt sets x from some normals, without the skew, and returns their log density.
func (s *solver) densityAt(normals []vec.Lanes) vec.Lanes {
	copy(s.lanes(s.unit), normals)
	s.colour()
	s.moveBy(wholeStep)
	logDensity := s.logDensity()
	for lane, x := range logDensity {
		if isNumber(x) {
			logDensity[lane] += s.logScale[lane]
		}
	}
	return logDensity
}

// gradientAt is densityAt that leaves the gradient in its span.
func (s *solver) gradientAt(normals []vec.Lanes) vec.Lanes {
	logDensity := s.densityAt(normals)
	s.linkSlopes(s.slope, s.input)
	s.pullBack(s.slope)
	s.run(&s.code.gradient)
	s.whiten()
	return logDensity
}

// Run returns each chain's next draws, or those that were finished. The first call warms the chains up.
func (c *Chains) Run(ctx context.Context, samples int) (t table.Table, err error) {
	m := c.survey.model
	latents, row := engine.UnclearedColumns(m.graph.Latents, samples*ChainCount), engine.Columns(m.graph.Latents, ChainCount)
	drawn, stats := make([]int, ChainCount), make([]table.Stats, ChainCount)
	if c.current == nil {
		err = c.start(ctx)
	}
	tuner := nuts.NewTuner(c.stepSize, c.acceptance)
	const states = refitEvery * ChainCount
	visited := &adapt.Sample{Points: engine.NewPoints(m.Shared.Latents, states), LogWeights: make([]float64, states)}
	for step := -c.warmup; step < samples && err == nil; step++ {
		var transitions [ChainCount]nuts.Transition
		c.together(func(lane int) { transitions[lane] = c.chains[lane].StepAfresh(ctx, c.stepSize) })
		err = c.moveShared(ctx)
		if step < 0 && c.mixture != nil {
			c.learn(visited, step+c.warmup)
		}
		acceptance := 0.0
		for lane, transition := range transitions {
			acceptance += transition.Acceptance / ChainCount
			if step >= 0 {
				transition.Record(&stats[lane])
			}
		}
		switch {
		case err != nil:
		case step < -1:
			c.stepSize = min(tuner.Update(acceptance), nuts.LongestTurn)
		case step == -1:
			c.stepSize = min(tuner.Final(), nuts.LongestTurn)
		default:
			c.current.store(row, 0, ChainCount)
			for slot, values := range row {
				for lane, x := range values {
					latents[slot][lane*samples+step] = x
				}
			}
			for lane := range drawn {
				drawn[lane]++
			}
		}
	}
	c.warmup = 0
	return table.Join(latents, samples, drawn, stats), err
}

// learn notes the chains' states after the numbered transition of a warm-up, and refits the mixture when that is due.
func (c *Chains) learn(visited *adapt.Sample, step int) {
	for k, column := range c.at.Coordinates {
		copy(visited.Coordinates[k][step%refitEvery*ChainCount:], column)
	}
	if (step+1)%refitEvery != 0 {
		return
	}
	// The old mixture keeps a share, since it covers the tails that so few states do not show.
	const kept = 0.25
	adaptive := &adapt.Sampler{Mixture: c.mixture, Marginal: true, Efficiency: 1}
	if adaptive.Refit(visited) {
		c.mixture, c.proposals = adaptive.Mixture, nil
		if step+refitEvery >= c.warmup {
			c.mixture = c.mixture.With(c.first, kept)
		}
		copy(c.logRatios[:], c.mixture.Weigh(&c.at))
	}
}

// accept gives a chain the shared latents of its latest proposal.
func (c *Chains) accept(lane int) {
	row := c.next - ChainCount + lane
	c.logRatios[lane], c.at.LogPrior[lane], c.at.LogLikelihood[lane] = c.proposals.LogWeights[row], c.proposals.LogPrior[row], 0
	for k, column := range c.proposals.Coordinates {
		c.at.Coordinates[k][lane] = column[row]
	}
}

// fitNext fits other at the next proposals, and returns their prior over the mixture.
func (c *Chains) fitNext(ctx context.Context) (logRatios vec.Lanes, err error) {
	const batch = 4 * engine.BlockRows
	if c.proposals == nil || c.next == batch {
		p, err := propose(ctx, c.mixture, batch, c.rand.Uint64())
		if err != nil {
			return logRatios, err
		}
		// A mixture's draws come component by component.
		columns := slices.Concat([][]float64{p.LogWeights, p.LogPrior}, p.Latents, p.Coordinates)
		c.rand.Shuffle(batch, func(i, j int) {
			for _, column := range columns {
				column[i], column[j] = column[j], column[i]
			}
		})
		c.proposals, c.next = p, 0
	}
	c.survey.fitAt(ctx, c.other, c.proposals, c.next, false)
	copy(logRatios[:], c.proposals.LogWeights[c.next:])
	c.next += ChainCount
	return logRatios, ctx.Err()
}

// start gives each chain its first proposal at which the fit converges and the density is finite.
func (c *Chains) start(ctx context.Context) error {
	const mostTries = 50
	m := c.survey.model
	c.current, c.other, c.normals = m.borrow(), m.borrow(), make([]vec.Lanes, m.Inner())
	var random vec.Rand
	random.Seed(c.rand.Uint64())
	var starts [ChainCount][]float64
	for tries, waiting := 0, ChainCount; waiting > 0; tries++ {
		if tries == mostTries {
			return errors.New("no start was found for the chains")
		}
		logRatios, err := c.fitNext(ctx)
		if err != nil {
			return err
		}
		random.Normal(vec.Flat(c.normals))
		for lane, logDensity := range c.other.densityAt(c.normals) {
			if starts[lane] != nil || c.other.outcomes[lane] != converged || !isNumber(logDensity+logRatios[lane]) {
				continue
			}
			c.current.copyLanes(c.other, lane)
			c.accept(lane)
			waiting--
			for i := range c.normals {
				starts[lane] = append(starts[lane], c.normals[i][lane])
			}
		}
	}
	seed := c.rand.Uint64()
	for lane, z := range starts {
		c.chains[lane] = nuts.NewWhitened(&c.targets[lane], z, par.Rand(seed, lane))
	}
	return nil
}

// moveShared is a Metropolis-Hastings step of each chain's shared latents. It leaves x at the chains' states.
func (c *Chains) moveShared(ctx context.Context) error {
	for lane, chain := range c.chains {
		setLane(c.normals, lane, chain.Position())
	}
	before := c.current.densityAt(c.normals)
	if c.mixture == nil {
		return ctx.Err()
	}
	logRatios, err := c.fitNext(ctx)
	if err != nil {
		return err
	}
	var rejected []int
	for lane, after := range c.other.densityAt(c.normals) {
		if after+logRatios[lane]-before[lane]-c.logRatios[lane] > -c.rand.ExpFloat64() {
			c.accept(lane)
		} else {
			rejected = append(rejected, lane)
		}
	}
	c.other.copyLanes(c.current, rejected...)
	c.current, c.other = c.other, c.current
	return nil
}
