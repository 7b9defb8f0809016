package whitebox

import (
	"context"

	"github.com/metappl/metappl/internal/network/train"
	"github.com/metappl/metappl/nn"
)

// Training is the meta-algorithm of section 4, and its settings.
type Training struct {
	Design Design
	Solver Solver
	// Programs and Validation count the training and the held-out programs.
	Programs, Validation int
	// Headroom is room for more variables and observations than any of them has.
	Width, Headroom int
	Rate            float64
	// Config has the steps, batch, patience, checkpoint, seed, workers and progress.
	train.Config
}

// Defaults returns the settings of a design.
func Defaults(design Design) Training {
	if design.Tuned {
		return Training{
			Design: design, Solver: Solver{Samples: 1 << 12, Swept: design.Corrects}, Programs: 10_000, Validation: 500,
			Width: 32, Rate: 0.004, Config: train.Config{Steps: 8000, Batch: 64, Patience: 10},
		}
	}
	t := Training{
		Design: design, Solver: Solver{Samples: 1 << 15}, Programs: 400, Validation: 50,
		Width: 10, Rate: 0.001, Config: train.Config{Steps: 400_000, Batch: 1, Patience: 10},
	}
	if design != (Design{}) {
		// A network that does read its programs learns the paper's 400 by heart.
		t.Programs, t.Validation, t.Solver.Swept = 4000, 200, true
	}
	return t
}

// paperDecoder is the width of the decoder in the paper's Appendix F.
const paperDecoder = 50

// Network returns an untrained network that reads the examples, and admits them.
func (t *Training) Network(examples []Example) (*Network, error) {
	a := Architecture{Design: t.Design, State: t.Width, Hidden: t.Width, Decoder: paperDecoder}
	if a.Tuned {
		a.Decoder = min(2*t.Width, MaxWidth)
	}
	for _, e := range examples {
		a.Cover(e.Code)
	}
	a.Size.Variables += t.Headroom
	a.Size.Observations += t.Headroom
	network, err := New(a, t.Seed)
	for i := 0; err == nil && i < len(examples); i++ {
		err = network.Admit(examples[i].Code)
	}
	return network, err
}

// Run trains the network in place. The first examples are the held-out ones.
func (t *Training) Run(ctx context.Context, network *Network, examples []Example) error {
	heldOut, training := examples[:t.Validation], examples[t.Validation:]
	loop := t.Config
	loop.Shards, loop.ValidationSize = min(max(t.Batch/32, 1), 16), len(heldOut)
	loop.Rate = nn.ExponentialSchedule(t.Rate, t.Rate)
	if t.Design.Tuned {
		loop.Rate, loop.Clip, loop.Adam.Beta2 = nn.CosineSchedule(t.Rate, t.Steps/50), 1, 0.99
	}
	shards := make([]struct {
		Folder
		batch []Example
	}, loop.ShardCount())
	for i := range shards {
		shards[i].Network = network
	}
	loop.Loss = func(s *train.Shard) (float64, error) {
		own := &shards[s.Index]
		own.batch = own.batch[:0]
		for range s.To - s.From {
			own.batch = append(own.batch, training[s.Rand.IntN(len(training))])
		}
		return own.Loss(s.Tape, own.batch), nil
	}
	loop.Validate = func(s *train.Shard) (float64, error) {
		return shards[s.Index].Loss(s.Tape, heldOut[s.From:s.To]), nil
	}
	_, err := train.Run(ctx, network.Params(), loop)
	return err
}
