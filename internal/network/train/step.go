package train

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/base/number"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/nn"
)

// pieceSize is how many weights one job sums or updates.
const pieceSize = 8192

// piece is a run of one optimiser's weights, with its share of Adam's state.
type piece struct {
	Span
	adam    nn.Adam
	squares float64 // of this step's summed gradient
}

func newPieces(spans []Span, settings nn.Adam) []piece {
	var pieces []piece
	for _, s := range spans {
		for from := s.From; from < s.To; from += pieceSize {
			p := piece{Span: Span{from, min(from+pieceSize, s.To)}, adam: settings}
			p.adam.Steps, p.adam.Mean, p.adam.Square = 0, make([]float32, p.To-from), make([]float32, p.To-from)
			pieces = append(pieces, p)
		}
	}
	return pieces
}

func newShards(count int, newTape func(*nn.Params) *nn.Tape, params *nn.Params) []*Shard {
	shards := make([]*Shard, count)
	for i := range shards {
		s := &Shard{Tape: newTape(params), Index: i}
		s.Rand = rand.New(&s.source)
		shards[i] = s
	}
	return shards
}

// The loop's random streams. The numbers are far from the small ones that a
// trainer takes from the same seed.
const trainingStream, validationStream = -1, -2

// evaluate readies s and calls loss on it. The tape's error comes before any
// other, since a callback that reads a failed tape is likely to panic.
func (r *run) evaluate(s *Shard, loss func(*Shard) (float64, error), seed uint64, examples Span) (sum float64, err error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	s.Tape.Reset()
	if r.LongSteps {
		s.Tape.StopWith(r.ctx)
	}
	s.source.Seed(seed, par.Split(seed, 0))
	s.Step, s.From, s.To = int(r.Step), examples.From, examples.To
	err = attempt(func(int) (err error) {
		sum, err = loss(s)
		return err
	}, 0)
	if s.Tape.Err() != nil {
		return 0, s.Tape.Err()
	}
	return sum, err
}

// stepper takes one step in three rounds of jobs. They are bound once, so that
// a step allocates nothing.
type stepper struct {
	*run
	shards                     []*Shard
	losses                     []float64
	pieces                     []piece // of the optimiser whose turn it is
	rate, scale                float64
	differentiate, sum, update func(i int) error
}

func newStepper(r *run) *stepper {
	s := &stepper{run: r, shards: newShards(r.Shards, nn.NewTape, r.params), losses: make([]float64, r.Shards)}
	s.differentiate, s.sum, s.update = s.differentiateShard, s.sumPiece, s.updatePiece
	return s
}

// step returns the mean loss, and whether it and the gradient were finite. If
// not, the weights and the optimisers are as they were.
func (s *stepper) step() (loss float64, ok bool, err error) {
	if err := s.pool.run(len(s.shards), s.differentiate); err != nil {
		return 0, false, err
	}
	s.pieces = s.optimisers[s.Step%int64(len(s.optimisers))]
	if err := s.pool.run(len(s.pieces), s.sum); err != nil {
		return 0, false, err
	}
	squares := 0.0
	for i := range s.pieces {
		squares += s.pieces[i].squares
	}
	loss = total(s.losses) / float64(s.Batch)
	if !number.Finite(loss) || !number.Finite(squares) {
		return 0, false, nil
	}
	s.rate, s.scale = s.Rate(int(s.Step), s.Steps), 1/float64(s.Batch)
	if s.Clip > 0 {
		s.scale = min(s.scale, s.Clip/math.Sqrt(squares))
	}
	return loss, true, s.pool.run(len(s.pieces), s.update)
}

func (s *stepper) differentiateShard(i int) (err error) {
	seed := par.Split(par.Split(par.Split(s.Seed, trainingStream), int(s.Step)), i)
	examples := Span{i * s.Batch / s.Shards, (i + 1) * s.Batch / s.Shards}
	s.losses[i], err = s.evaluate(s.shards[i], s.Loss, seed, examples)
	if err != nil {
		return err
	}
	s.shards[i].Tape.Gradients() // exists from here on, even if no weight was used
	return s.shards[i].Tape.Backward()
}

func (s *stepper) gradient(shard int, p *piece) []float32 {
	return s.shards[shard].Tape.Gradients()[p.From:p.To]
}

func (s *stepper) sumPiece(i int) error {
	p := &s.pieces[i]
	g := s.gradient(0, p)
	for shard := 1; shard < len(s.shards); shard++ {
		vec.Add32(g, g, s.gradient(shard, p))
	}
	p.squares = float64(vec.Dot32(g, g))
	return nil
}

func (s *stepper) updatePiece(i int) error {
	p := &s.pieces[i]
	g := s.gradient(0, p)
	vec.Affine32(g, g, float32(s.scale), 0)
	weights := s.params.Values()[p.From:p.To]
	if err := p.adam.Step(weights, g, s.rate); err != nil || s.Averaging == 0 {
		return err
	}
	// Early on the mean spans a share of the steps so far, and so forgets the first weights.
	const spanned = 0.2
	mean, share := s.validated.Values()[p.From:p.To], 1/min(1+spanned*float32(s.Step), float32(s.Averaging))
	vec.Sub32(g, weights, mean)
	vec.AddScaled32(mean, g, share)
	return nil
}

// validationLoss returns the mean loss of the held-out examples, taken in parts
// no larger than a training shard.
func (r *run) validationLoss() (float64, error) {
	if r.validators == nil {
		r.validators = newShards(r.Shards, nn.NewForwardTape, r.validated)
	}
	size, sums := (r.Batch+r.Shards-1)/r.Shards, make([]float64, r.Shards)
	err := r.pool.run(r.Shards, func(i int) error {
		for from := i * size; from < r.ValidationSize; from += r.Shards * size {
			seed := par.Split(par.Split(r.Seed, validationStream), from)
			sum, err := r.evaluate(r.validators[i], r.Validate, seed, Span{from, min(from+size, r.ValidationSize)})
			if err != nil {
				return err
			}
			sums[i] += sum
		}
		return nil
	})
	return total(sums) / float64(r.ValidationSize), err
}

func total(xs []float64) (sum float64) {
	for _, x := range xs {
		sum += x
	}
	return sum
}
