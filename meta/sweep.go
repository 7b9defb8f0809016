package meta

import (
	"cmp"
	"context"
	"fmt"
	"hash/crc32"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/network/sweep"
	"github.com/metappl/metappl/internal/network/train"
	"github.com/metappl/metappl/nn"
)

// SweepConfig configures TrainSweep. The zero value works.
type SweepConfig struct {
	// From is a network to continue from, such as infer.Pretrained(). It is left
	// unchanged. If it is nil, training starts from scratch.
	From *infer.Sweep
	// Steps is the number of updates. The default is 2,000.
	Steps int
	// Batch is the number of densities in a step, each of which a sweep of a fresh
	// program asked the network about. The default is 64, and the most 65,536.
	Batch int
	// Rate is the peak learning rate. The default is 0.003 from scratch, and
	// 0.0003 when continuing.
	Rate float64
	// Hidden lists the widths of a new network's hidden layers. The default is
	// three of 96. It cannot be set together with From.
	Hidden []int
	// Checkpoint is a file to resume from, if it exists, and to save to every
	// CheckpointEvery, whose default is 30 s.
	Checkpoint      string
	CheckpointEvery time.Duration
	// Seed fixes the result, for any number of workers.
	Seed uint64
	// Workers is the most goroutines to use. The default is one per core.
	Workers int
	// Progress, if set, is told how training goes. The loss is about minus the
	// log of the ESS fraction that one fitted density costs.
	Progress func(Progress)
}

// sweepSurvey is the number of programs by which TrainSweep knows a class.
const sweepSurvey = 256

// TrainSweep trains a Sweep on fresh programs from a class. It needs no reference
// sampler: the network learns to match the quadrature that each sweep makes.
//
// Any Sweep serves any procedure, so training pays only for a class whose densities
// have unusual shapes. Programs that a Sweep does not cover are skipped, and if
// those are the first 256, the error is an infer.ErrUnsupported. A linear-Gaussian
// program leaves nothing to learn.
func TrainSweep(ctx context.Context, class gen.Class, cfg SweepConfig) (_ *infer.Sweep, err error) {
	defer fault.Recover(&err)
	if class == nil {
		return nil, errors.New("the class is nil")
	}
	network, rate, err := cfg.start()
	if err != nil {
		return nil, err
	}
	network, identity, err := surveyForSweep(ctx, class, network, cfg)
	if err != nil {
		return (*infer.Sweep)(network), err
	}
	steps, batch := cmp.Or(cfg.Steps, 2000), cmp.Or(cfg.Batch, 64)
	run := train.Config{
		Steps: steps, Batch: batch, Shards: max(2, min(batch/32, 16)),
		Rate: nn.CosineSchedule(rate, min(steps/20, 500)), Clip: 1,
		Checkpoint: cfg.Checkpoint, CheckpointEvery: cfg.CheckpointEvery, Identity: identity,
		Seed: cfg.Seed, Workers: cfg.Workers, Progress: reportTraining(cfg.Progress),
	}
	lessons := make([]sweep.Lesson, run.ShardCount())
	run.Loss = func(s *train.Shard) (float64, error) {
		lesson, size := &lessons[s.Index], s.To-s.From
		lesson.Truncate(0)
		// A class with little to teach gets short batches, and never an endless one.
		for tries := 0; lesson.Len() < size && tries < 2*size; tries++ {
			g, err := sampleGraph(ctx, class, s.Rand)
			if err != nil {
				return 0, err
			}
			if err := lesson.Add(ctx, network, g, s.Rand); err != nil && !errors.As(err, new(*sweep.Gap)) {
				return 0, err
			}
		}
		lesson.Truncate(size)
		return lesson.Loss(network, s.Tape), nil
	}
	_, err = train.Run(ctx, network.Params(), run)
	if !train.Usable(ctx, err) {
		return nil, err
	}
	return (*infer.Sweep)(network), err
}

// start returns the network to begin with, and the peak learning rate.
func (cfg *SweepConfig) start() (n *sweep.Network, rate float64, err error) {
	switch {
	case !(cfg.Rate >= 0 && cfg.Rate <= 1):
		return nil, 0, errors.Errorf("Rate is %v, and must be between 0 and 1", cfg.Rate)
	case cfg.Batch > 1<<16:
		return nil, 0, fault.Errorf(fault.ErrLimit, "Batch is %d, and may be at most %d", cfg.Batch, 1<<16)
	case cfg.From != nil && cfg.Hidden != nil:
		return nil, 0, errors.New("Hidden cannot be set together with From, whose layers are kept")
	case cfg.From != nil:
		n = (*sweep.Network)(cfg.From)
		return n, cmp.Or(cfg.Rate, 3e-4), n.Usable()
	}
	hidden := slices.Clone(cfg.Hidden)
	if len(hidden) == 0 {
		hidden = []int{96, 96, 96}
	}
	n, err = sweep.New(sweep.Architecture{Hidden: hidden}, cfg.Seed)
	return n, cmp.Or(cfg.Rate, 3e-3), err
}

// surveyForSweep returns a copy of n that records the class's procedures, and a
// description of both that a checkpoint must match. If ctx ends, it returns n.
func surveyForSweep(
	ctx context.Context, class gen.Class, n *sweep.Network, cfg SweepConfig,
) (_ *sweep.Network, identity string, err error) {
	var (
		r, meter   = par.Rand(cfg.Seed, 1), par.NewMeter(sweepSurvey, reportPreparing(cfg.Progress))
		procedures = map[string]bool{}
		digest     = crc32.NewIEEE()
		gap        *sweep.Gap
		covered    bool
	)
	for range sweepSurvey {
		g, err := sampleGraph(ctx, class, r)
		if err != nil && errors.Is(err, ctx.Err()) {
			return n, "", err
		} else if err != nil {
			return nil, "", err
		}
		gap = sweep.FirstGap(g)
		if gap == nil {
			covered = true
			for _, name := range sweep.Procedures(g) {
				procedures[name] = true
			}
		}
		if g, err = g.Unrolled(ctx); err != nil {
			return n, "", err
		}
		fmt.Fprint(digest, len(g.Nodes))
		if constant := g.Find((*ir.Node).Known); constant != nil {
			fmt.Fprint(digest, " ", constant.Value, ";")
		}
		meter.Add(1)
	}
	if !covered {
		return nil, "", gap.Node.Pos.Errorf(infer.ErrUnsupported, "a sweep network covers no program of the class: %v", gap)
	}
	n = n.Extended(slices.Collect(maps.Keys(procedures)))
	return n, fmt.Sprint("sweep ", n.Architecture(), digest.Sum32()), nil
}

// sampleGraph returns the graph of a fresh program, unless ctx has ended.
func sampleGraph(ctx context.Context, class gen.Class, r *rand.Rand) (*ir.Graph, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	p, err := class.Sample(r)
	if err != nil {
		return nil, errors.WithMessage(err, "sampling a program")
	}
	return (*program.Program)(p).Graph()
}
