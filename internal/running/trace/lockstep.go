package trace

import (
	"context"
	"iter"

	"github.com/metappl/metappl/ppl"
)

// Batched is a proposal that costs less when many runs ask it at once.
type Batched interface {
	// Guides reports whether a choice is drawn from anything but its prior.
	Guides(site ppl.Site, prior ppl.Dist) bool
	// NewAnswerer returns a function, for one goroutine, that sets the Answer of
	// at least one of some questions. An Answer need last only until the next call.
	NewAnswerer() func([]*Question)
}

// Question is a run that waits to be told what to draw a choice from.
type Question struct {
	Site    ppl.Site
	Prior   ppl.Dist
	Earlier []Choice
	Answer  Distribution
}

// Lockstep makes runs side by side, each in a coroutine, so that they can put
// their questions to a Batched proposal together. The runs take turns in a fixed
// order, so they can share a random stream. It belongs to one goroutine.
type Lockstep struct {
	ctx      context.Context
	model    ppl.Model
	proposal Batched
	answer   func([]*Question)
	lanes    []*lane
	waiting  []*Question
}

// lane makes one run after another.
type lane struct {
	*Runner
	Question
	trace *Trace
	// asking is set while the run is paused, and err once it has ended.
	asking bool
	err    error
	resume func() (struct{}, bool)
	stop   func()
}

// NewLockstep returns a Lockstep whose runs end when ctx does.
func NewLockstep(ctx context.Context, model ppl.Model, proposal Batched) *Lockstep {
	return &Lockstep{ctx: ctx, model: model, proposal: proposal, answer: proposal.NewAnswerer()}
}

// Generate makes each of traces a fresh run, with the random stream and the limits
// of like. Close must follow, however it ends, and be the next call after an error.
func (s *Lockstep) Generate(traces []Trace, like *Runner) error {
	for len(s.lanes) < len(traces) {
		l := &lane{Runner: NewRunner(s.ctx, s.model, nil)}
		l.resume, l.stop = iter.Pull(l.runs(s.proposal))
		s.lanes = append(s.lanes, l)
	}
	lanes := s.lanes[:len(traces)]
	for i, l := range lanes {
		l.trace, l.Rand, l.Rows, l.MaxMemory = &traces[i], like.Rand, like.Rows, like.MaxMemory
	}
	for starting := true; ; starting = false {
		s.waiting = s.waiting[:0]
		for _, l := range lanes {
			if starting || l.asking && l.Answer != nil {
				l.resume()
				if l.err != nil {
					return l.err
				}
			}
			if l.asking {
				s.waiting = append(s.waiting, &l.Question)
			}
		}
		if len(s.waiting) == 0 {
			return nil
		}
		if err := s.ctx.Err(); err != nil {
			return err
		}
		s.answer(s.waiting)
	}
}

// Close ends any runs that are paused, and the coroutines. Generate may follow.
func (s *Lockstep) Close() {
	lanes := s.lanes
	s.lanes = nil
	for _, l := range lanes {
		l.stop()
	}
}

// runs is a lane's coroutine. It pauses at each question and after each run.
func (l *lane) runs(proposal Batched) iter.Seq[struct{}] {
	return func(pause func(struct{}) bool) {
		open := true
		answer := func(ppl.Site, ppl.Dist, []Choice) Distribution { return l.Answer }
		choose := func(c *Choice) error {
			if !proposal.Guides(c.Site, c.Prior) || c.Prior.Check() != nil {
				return l.draw(l.trace, c, nil)
			}
			l.Question, l.asking = Question{Site: c.Site, Prior: c.Prior, Earlier: l.trace.Choices[:len(l.trace.Choices)-1]}, true
			open, l.asking = open && pause(struct{}{}), false
			if !open {
				return ErrStop
			}
			return l.draw(l.trace, c, answer)
		}
		for open {
			l.err = l.run(l.trace, nil, 0, choose)
			open = open && pause(struct{}{})
		}
	}
}
