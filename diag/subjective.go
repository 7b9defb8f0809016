package diag

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
)

// Inference is an approximate inference program, paired with a meta-inference
// program that guesses how it could have reached a given output.
//
// Both return the log of p(z, x) m(y; z) / q(y, z). Here p is the model's joint
// density, z the output, y the program's other random choices, q the program's
// density and m the meta-inference program's. If there is no y, that is the
// importance weight of z.
//
// An output holds a value for each random choice of one run of the model, under
// the name that ppl.Site.String gives it, and may hold other keys too. The
// methods must be safe for concurrent use, take all their randomness from r, and
// leave the maps that they are given unchanged.
type Inference interface {
	// Infer runs the inference program once. A run that fails to reach a
	// possible output has the log weight -Inf.
	Infer(ctx context.Context, r *rand.Rand) (output map[string]float64, logWeight float64, err error)
	// MetaInfer runs the meta-inference program once. An output that Infer
	// cannot reach has the log weight +Inf.
	MetaInfer(ctx context.Context, r *rand.Rand, output map[string]float64) (logWeight float64, err error)
}

// Reference is the sampler that is trusted to draw from the posterior. It must be
// safe for concurrent use, and take all its randomness from r.
type Reference interface {
	// Draw returns one draw, in the form of an Inference's output.
	Draw(ctx context.Context, r *rand.Rand) (map[string]float64, error)
}

// SubjectiveConfig configures Subjective and SubjectiveProfile. The zero value
// works.
type SubjectiveConfig struct {
	// Runs is the number of runs of the inference program. The default is 500.
	Runs int
	// ReferenceRuns is the number of draws from the reference, each followed by
	// a run of the meta-inference program. The default is Runs.
	ReferenceRuns int
	// Level is the coverage of the interval. The default is 0.9.
	Level float64
	// Seed fixes the result, apart from its timings, for any number of workers.
	Seed uint64
	// Workers is the most goroutines to use. The default is one per core.
	Workers int
	// Progress, if set, is told how many runs are done, one call at a time.
	Progress func(done, total int)
}

// Subjective estimates how far the output of an inference program is from the
// posterior. If the reference is exact, the quantity estimated is at least the
// symmetrised KL divergence between the two, and equals it for Assessable.
//
// It implements Algorithms 1 and 2 of Cusumano-Towner and Mansinghka,
// "Quantifying the probable approximation error of probabilistic inference
// programs". If ctx ends, it returns the estimate from the finished runs, if
// there are at least two, with the context's error.
func Subjective(ctx context.Context, inference Inference, reference Reference, cfg SubjectiveConfig) (_ Divergence, err error) {
	defer fault.Recover(&err)
	e, err := newEstimator(reference, cfg, 1)
	if err != nil {
		return Divergence{}, err
	}
	return e.estimate(ctx, inference)
}

// estimator measures inference programs against one reference.
type estimator struct {
	SubjectiveConfig
	reference Reference
	meter     *par.Meter
	// kept holds the reference's draws if there are several programs.
	kept []timedDraw
}

type timedDraw struct {
	output map[string]float64
	time   time.Duration
}

// The random streams of a seed. Each but the last is split again by run.
const (
	inferenceStream = iota
	referenceStream
	metaStream
	bootstrapStream
)

func newEstimator(reference Reference, cfg SubjectiveConfig, programs int) (*estimator, error) {
	cfg.Runs = cmp.Or(cfg.Runs, 500)
	cfg.ReferenceRuns = cmp.Or(cfg.ReferenceRuns, cfg.Runs)
	cfg.Level = cmp.Or(cfg.Level, 0.9)
	switch {
	case reference == nil:
		return nil, errors.New("the reference is nil")
	case cfg.Runs < 2 || cfg.ReferenceRuns < 2:
		return nil, errors.Errorf("Runs is %d and ReferenceRuns is %d: an interval needs at least 2 of each", cfg.Runs,
			cfg.ReferenceRuns)
	case !(cfg.Level > 0 && cfg.Level < 1):
		return nil, errors.Errorf("Level is %v, and must be between 0 and 1", cfg.Level)
	}
	if runs := max(cfg.Runs, cfg.ReferenceRuns); limit.Memory(5*programs, runs, 0) != nil {
		return nil, fault.Errorf(fault.ErrLimit, "the weights and timings of %d runs do not fit in memory: ask for fewer", runs)
	}
	e := &estimator{SubjectiveConfig: cfg, reference: reference,
		meter: par.NewMeter(programs*(cfg.Runs+cfg.ReferenceRuns), cfg.Progress)}
	if programs > 1 {
		e.kept = make([]timedDraw, cfg.ReferenceRuns)
	}
	return e, nil
}

func (e *estimator) rand(stream, run int) *rand.Rand { return par.Rand(par.Split(e.Seed, stream), run) }

func (e *estimator) estimate(ctx context.Context, inference Inference) (Divergence, error) {
	if inference == nil {
		return Divergence{}, errors.New("the inference program is nil")
	}
	d := newDivergence(e.Runs, e.ReferenceRuns)
	// A job has a run of each side, so that an early end leaves some of both.
	done, err := par.Do(ctx, e.Workers, max(e.Runs, e.ReferenceRuns), func(_, run int) error {
		if run < e.Runs {
			if err := e.infer(ctx, inference, run, &d); err != nil {
				return err
			}
		}
		if run < e.ReferenceRuns {
			return e.metaInfer(ctx, inference, run, &d)
		}
		return nil
	})
	if err != nil && (done < 2 || !errors.Is(err, ctx.Err())) {
		return Divergence{}, err
	}
	d.truncate(done)
	d.summarise(e.Level, e.rand(bootstrapStream, 0))
	d.Explanation = e.explain(ctx, inference, &d)
	return d, err
}

// infer does one run of the inference program.
func (e *estimator) infer(ctx context.Context, inference Inference, run int, d *Divergence) error {
	start := time.Now()
	_, logWeight, err := inference.Infer(ctx, e.rand(inferenceStream, run))
	switch {
	case err != nil:
		return errors.WithMessage(err, "inference")
	case !(logWeight < math.Inf(1)):
		return errors.Errorf("the inference program gave its own output the log weight %v", logWeight)
	}
	d.InferenceLogWeights[run], d.InferenceTimes[run] = logWeight, time.Since(start)
	e.meter.Add(1)
	return nil
}

// metaInfer does one run of the reference and the meta-inference program.
func (e *estimator) metaInfer(ctx context.Context, inference Inference, run int, d *Divergence) error {
	draw, err := e.draw(ctx, run)
	if err != nil {
		return errors.WithMessage(err, "reference")
	}
	start := time.Now()
	logWeight, err := inference.MetaInfer(ctx, e.rand(metaStream, run), draw.output)
	switch {
	case err != nil:
		return errors.WithMessage(err, "meta-inference")
	case math.IsNaN(logWeight):
		return errors.New("the meta-inference program returned the log weight NaN")
	case math.IsInf(logWeight, -1):
		return fault.Errorf(fault.ErrData, "the reference drew a value that has probability zero under the model")
	}
	d.ReferenceLogWeights[run], d.ReferenceTimes[run], d.MetaInferenceTimes[run] = logWeight, draw.time, time.Since(start)
	e.meter.Add(1)
	return nil
}

func (e *estimator) draw(ctx context.Context, run int) (timedDraw, error) {
	if e.kept != nil && e.kept[run].output != nil {
		return e.kept[run], nil
	}
	start := time.Now()
	output, err := e.reference.Draw(ctx, e.rand(referenceStream, run))
	draw := timedDraw{output, time.Since(start)}
	if err == nil && e.kept != nil {
		e.kept[run] = draw
	}
	return draw, err
}
