package sampler

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/lang/expr"
	"github.com/metappl/metappl/internal/method/resample"
	"github.com/metappl/metappl/internal/running/trace"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/ppl"
)

// particle is a run of a model that is paused after an observation or factor.
type particle struct {
	history History
	choices int
	// gain is the log weight gained since the last pause.
	gain float64
	// next is the kind of event that the run will go on with.
	next    expr.Kind
	flaw    *trace.Flaw
	records []trace.Record // once it is done
}

// pauser is a way to pause and copy the runs of a kind of model.
type pauser interface {
	// advance takes particle i, which is not done, past its next observation or
	// factor. It may be called for different particles at once.
	advance(ctx context.Context, i int, p *particle, s *stream) error
	// fork makes particle to a copy of particle from.
	fork(to, from int)
}

// stream makes the choices of a block of particles.
type stream struct {
	model ppl.Model
	cfg   *SMCConfig
	rand  *rand.Rand
	// repeating is set while the block advances conditional SMC's retained particle.
	repeating bool
	// What the block's last advance met.
	running, drawing bool
	invalid          int
}

// sample extends p by a choice.
func (s *stream) sample(p *particle, site ppl.Site, prior ppl.Dist) (x float64, err error) {
	var gain float64
	if s.repeating {
		x = s.cfg.retained.Choices[p.choices].Value
		if s.cfg.Proposal != nil {
			gain = trace.LogRatio(prior.LogProb(x), s.cfg.Proposal.Propose(site, prior, p.history).LogProb(x))
		}
	} else if s.cfg.Proposal == nil || prior.Check() != nil {
		x, err = trace.FromPrior(s.model, site, prior, s.rand)
		gain = x - x // NaN if the prior is invalid
	} else {
		q := s.cfg.Proposal.Propose(site, prior, p.history)
		x, err = trace.FromProposal(s.model, site, prior, q, s.rand)
		if err == nil {
			gain = trace.LogRatio(prior.LogProb(x), q.LogProb(x))
		}
	}
	p.history, p.choices = p.history.With(site, x), p.choices+1
	if err == nil && p.choices%1024 == 0 {
		err = trace.CheckLength(p.choices, s.cfg.Particles, s.cfg.MaxMemory)
	}
	if err != nil {
		return 0, err
	}
	return x, p.weigh(expr.Sample, site, &prior, x, gain)
}

// weigh adds an event's log weight. If that ends the run it returns trace.ErrStop.
func (p *particle) weigh(kind expr.Kind, site ppl.Site, d *ppl.Dist, x, logWeight float64) error {
	p.gain += logWeight
	if trace.Finite(p.gain) {
		return nil
	}
	p.flaw, p.gain, p.next = trace.NewFlaw(kind, site, *d, x, p.gain), math.Inf(-1), expr.Done
	return trace.ErrStop
}

// swarm is the population of SMC a run at a time.
type swarm struct {
	pauser
	model      ppl.Model
	cfg        *SMCConfig
	particles  []particle
	logWeights []float64
	streams    []stream
	stats      Stats
}

// particleWords is the memory of a particle and its paused run, in float64s.
const particleWords = 96

// smcRuns is Yang's section 7, with an estimate of the evidence. The weights carry
// it: after resampling, each is the mean of the old ones. A run that is done waits
// for the others.
func smcRuns(ctx context.Context, model ppl.Model, cfg SMCConfig) (*Draws, error) {
	if err := limit.Memory(particleWords, cfg.Particles, cfg.MaxMemory); err != nil {
		return nil, err
	}
	s := swarm{model: model, cfg: &cfg, particles: make([]particle, cfg.Particles), logWeights: make([]float64, cfg.Particles)}
	var err error
	s.pauser, err = newPauser(model, cfg.Particles)
	if err != nil {
		return nil, err
	}
	for at := 0; at < cfg.Particles && ctx.Err() == nil; at += runsPerBlock {
		s.streams = append(s.streams, stream{model: model, cfg: &cfg, rand: par.Rand(cfg.Seed, len(s.streams))})
		for i := at; i < min(at+runsPerBlock, cfg.Particles); i++ {
			s.particles[i].next = expr.Sample
		}
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	var weights resample.Weights
	for step, r := 1, par.Rand(cfg.Seed, -1); ; step++ {
		running, drawing, err := s.step(ctx)
		if err != nil {
			return nil, err
		}
		if cfg.Progress != nil && running {
			cfg.Progress(step, 0)
		} else if cfg.Progress != nil {
			cfg.Progress(step, step)
		}
		if !running {
			return s.draws(ctx)
		}
		// Until some particle draws again, resampling would only add noise.
		if !drawing {
			continue
		}
		weights.Set(s.logWeights)
		if cfg.due(&weights) {
			s.resample(cfg.ancestors(&weights, r))
			vec.Fill(s.logWeights, weights.LogMean())
		}
	}
}

// step advances every particle, and reports whether any will go on, and whether
// any will do so with a choice.
func (s *swarm) step(ctx context.Context) (running, drawing bool, err error) {
	_, err = par.Do(ctx, s.cfg.Workers, len(s.streams), func(_, block int) error {
		own := &s.streams[block]
		running, drawing, invalid := false, false, 0
		for i := block * runsPerBlock; i < min((block+1)*runsPerBlock, len(s.particles)); i++ {
			p := &s.particles[i]
			p.flaw = nil
			if p.next == expr.Done {
				continue
			}
			p.gain, own.repeating = 0, s.cfg.retained != nil && i == len(s.particles)-1
			if err := s.advance(ctx, i, p, own); err != nil {
				return err
			}
			s.logWeights[i] += p.gain
			if math.IsInf(s.logWeights[i], 0) && p.flaw == nil {
				s.logWeights[i], p.next = math.Inf(-1), expr.Done
				invalid++
			}
			if p.flaw.IsInvalid() {
				invalid++
			}
			running, drawing = running || p.next != expr.Done, drawing || p.next == expr.Sample
		}
		own.running, own.drawing, own.invalid = running, drawing, invalid
		return nil
	})
	if err != nil {
		return false, false, err
	}
	for _, own := range s.streams {
		running, drawing = running || own.running, drawing || own.drawing
		s.stats.Invalid = min(s.stats.Invalid+own.invalid, len(s.particles))
	}
	if !running && math.IsInf(vec.MaxOf(s.logWeights), -1) {
		flaws := make([]*trace.Flaw, len(s.particles))
		for i := range flaws {
			flaws[i] = s.particles[i].flaw
		}
		err = trace.Blame(s.model, flaws)
	}
	return running, drawing, err
}

// resample takes ancestors in ascending order. A survivor stays in its place, and
// its other offspring take the places of those that have none.
func (s *swarm) resample(ancestors []int32) {
	s.stats.Resamples++
	free, survivor := -1, 0
	for j := 1; j < len(ancestors); j++ {
		from := ancestors[j]
		if from != ancestors[j-1] {
			continue
		}
		for free++; survivor < len(ancestors) && int(ancestors[survivor]) <= free; survivor++ {
			if int(ancestors[survivor]) == free {
				free++
			}
		}
		s.particles[free] = s.particles[from]
		if s.particles[from].next != expr.Done {
			s.fork(free, int(from))
		}
	}
}

// draws traces each particle's history.
func (s *swarm) draws(ctx context.Context) (*Draws, error) {
	table, err := trace.NewTable(len(s.particles), s.cfg.MaxMemory)
	if err != nil {
		return nil, err
	}
	w := table.NewWriter()
	for from := 0; from < len(s.particles); from += runsPerBlock {
		if err := s.put(ctx, w, from, min(from+runsPerBlock, len(s.particles))); err != nil {
			return nil, err
		}
	}
	names, columns := table.Columns(len(s.particles))
	d := runDraws(s.model, len(s.particles), names, columns, s.logWeights, s.cfg.MaxMemory)
	d.logEvidence, d.hasEvidence, d.stats = logMeanExp(s.logWeights), true, s.stats
	return d, nil
}

// put uses up the histories of some particles. It goes back through them side by
// side, so that neighbours write to the same column.
func (s *swarm) put(ctx context.Context, w *trace.Writer, from, to int) error {
	longest := 0
	for row := from; row < to; row++ {
		p := &s.particles[row]
		if math.IsInf(s.logWeights[row], -1) {
			p.choices = 0
		}
		longest = max(longest, p.choices)
	}
	err := w.Reserve(longest)
	for position := longest - 1; position >= 0 && err == nil; position-- {
		err = ctx.Err()
		for row := from; row < to && err == nil; row++ {
			if p := &s.particles[row]; position < p.choices {
				c := p.history.last
				p.history.last, err = c.before, w.PutChoice(row, position, c.site, c.value)
			}
		}
	}
	for row := from; row < to && err == nil; row++ {
		if !math.IsInf(s.logWeights[row], -1) {
			err = w.PutRecords(row, s.particles[row].records)
		}
	}
	return err
}
