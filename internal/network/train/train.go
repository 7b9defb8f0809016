package train

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/number"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/nn"
)

// ErrDiverged is the kind of error for a loss or gradient that stays infinite or NaN.
var ErrDiverged = errors.New("training diverged")

// ErrCheckpoint is the kind of error for a checkpoint that could not be saved once training had begun.
var ErrCheckpoint = errors.New("the checkpoint could not be saved")

// Usable reports whether the weights can be used after Run has returned err.
func Usable(ctx context.Context, err error) bool {
	return err == nil || errors.Is(err, ctx.Err()) || errors.Is(err, ErrCheckpoint)
}

// maxSkipped is how many steps in a row may be skipped.
const maxSkipped = 100

// counters is the part of a run's state that is not weights or moments.
type counters struct {
	Step, Skipped, SkippedInRow int64
	ValidatedAt                 int64 // the step of the latest validation, or -1
	Stale                       int64 // validations since the best
	LossCount                   int64
	LossSum, RecentLoss         float64
	LatestLoss, BestLoss        float64 // of validation; +Inf until there is one
}

type run struct {
	Config
	counters
	ctx         context.Context
	params      *nn.Params
	validated   *nn.Params // params itself, or their running mean
	best        []float32  // nil without validation
	optimisers  [][]piece
	validators  []*Shard
	pool        *pool
	fingerprint [32]byte
	start       time.Time
	// saveErr is why the latest checkpoint was not saved.
	saveErr error
}

// Run trains params in place. If ctx ends first it returns ctx's error, and
// params hold the latest weights, or the best if the latest validation was worse.
// With Averaging they always hold the best.
// A save that fails on the way is told to Progress, and if the last one fails the error is
// an ErrCheckpoint. After any other error the weights should be dropped.
func Run(ctx context.Context, params *nn.Params, c Config) (status Status, err error) {
	defer fault.Recover(&err)
	if err := params.Err(); err != nil {
		return status, err
	}
	c, err = c.complete(len(params.Values()))
	if err != nil {
		return status, err
	}
	r := &run{Config: c, ctx: ctx, params: params, validated: params, start: time.Now()}
	r.counters = counters{ValidatedAt: -1, LatestLoss: math.Inf(1), BestLoss: math.Inf(1)}
	for _, spans := range c.Optimisers {
		r.optimisers = append(r.optimisers, newPieces(spans, c.Adam))
	}
	if c.Validate != nil {
		r.best = make([]float32, len(params.Values()))
	}
	if c.Averaging > 0 {
		r.validated = params.Clone()
	}
	if err := r.resume(); err != nil {
		return status, err
	}
	r.pool = newPool(par.Workers(c.Workers, c.Shards))
	defer r.pool.close()

	err = r.loop()
	if err != nil && !errors.Is(err, ctx.Err()) {
		return r.status(r.LatestLoss), err
	}
	r.trySave()
	if r.saveErr != nil && err != nil {
		err = fmt.Errorf("%w, and %w", err, r.saveErr)
	} else if r.saveErr != nil {
		err = r.saveErr
	}
	if (r.Stale > 0 || c.Averaging > 0) && number.Finite(r.BestLoss) {
		copy(params.Values(), r.best)
	}
	return r.status(r.BestLoss), err
}

// loop does what is due at the current step, then takes the next. Whatever is
// interrupted leaves the state untouched, and is done again on resuming.
func (r *run) loop() error {
	stepper, saved := newStepper(r), time.Now()
	reportEvery := int64(min(max(1, r.Steps/200), 100))
	for {
		last := r.Step == int64(r.Steps)
		validate := r.Validate != nil && r.ValidatedAt != r.Step && (last || r.Step%int64(r.ValidateEvery) == 0)
		if validate {
			if err := r.validate(); err != nil {
				return err
			}
		}
		if r.Step > 0 && (last || validate || r.Step%reportEvery == 0) {
			r.report()
		}
		if last || r.Patience > 0 && r.Stale >= int64(r.Patience) || r.SkippedInRow >= maxSkipped {
			return r.verdict()
		}
		if r.Checkpoint != "" && time.Since(saved) >= r.CheckpointEvery {
			r.trySave()
			saved = time.Now()
		}
		loss, ok, err := stepper.step()
		if err != nil {
			return err
		}
		r.Step++
		if ok {
			r.LossSum, r.LossCount, r.SkippedInRow = r.LossSum+loss, r.LossCount+1, 0
		} else {
			r.Skipped, r.SkippedInRow = r.Skipped+1, r.SkippedInRow+1
		}
	}
}

// verdict returns the error, if any, of a run that has ended.
func (r *run) verdict() error {
	switch {
	case r.SkippedInRow >= maxSkipped || r.Step > 0 && r.Skipped == r.Step:
		return errors.Wrapf(ErrDiverged, "the loss or its gradient was not finite in the %d steps up to step %d", r.SkippedInRow, r.Step)
	case r.Validate != nil && !number.Finite(r.BestLoss):
		return errors.Wrap(ErrDiverged, "the validation loss was never finite")
	}
	return nil
}

func (r *run) validate() error {
	loss, err := r.validationLoss()
	if err != nil {
		return err
	}
	if !number.Finite(loss) {
		loss = math.Inf(1)
	}
	r.ValidatedAt, r.LatestLoss = r.Step, loss
	r.Stale++
	if loss < r.BestLoss {
		r.BestLoss, r.Stale = loss, 0
		copy(r.best, r.validated.Values())
	}
	return nil
}

func (r *run) report() {
	status := r.status(r.LatestLoss)
	r.RecentLoss, r.LossSum, r.LossCount = status.Loss, 0, 0
	if r.Progress != nil {
		r.Progress(status)
	}
}

func (r *run) status(validationLoss float64) Status {
	s := Status{Step: int(r.Step), Steps: r.Steps, Loss: r.RecentLoss, Skipped: int(r.Skipped), Elapsed: time.Since(r.start)}
	s.CheckpointErr = r.saveErr
	if r.LossCount > 0 {
		s.Loss = r.LossSum / float64(r.LossCount)
	}
	if number.Finite(validationLoss) {
		s.ValidationLoss, s.Validated = validationLoss, true
	}
	return s
}
