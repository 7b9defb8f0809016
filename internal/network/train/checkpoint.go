package train

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/atomicfile"
	"github.com/metappl/metappl/internal/base/envelope"
)

var checkpointFile = envelope.Format{Name: "checkpoint", Magic: "MPPLCKPT", Version: 1}

// identify returns a hash of all that decides the run's result.
func (r *run) identify() ([32]byte, error) {
	text := fmt.Appendf(nil, "%q %d %d %d %d %g %g %g %g %g %v", r.Identity, r.Seed, r.Steps, r.Batch, r.Shards,
		r.Clip, r.Adam.Beta1, r.Adam.Beta2, r.Adam.Epsilon, r.Adam.WeightDecay, r.Optimisers)
	if r.Validate != nil {
		text = fmt.Appendf(text, " %d %d %d", r.ValidationSize, r.ValidateEvery, r.Patience)
	}
	if r.Averaging > 0 {
		text = fmt.Appendf(text, " averaging %d", r.Averaging)
	}
	// A schedule is known only by its values, rounded since processors differ in
	// the last digits.
	for step := 0; step < r.Steps; step += 1 + step/16 {
		text = fmt.Appendf(text, " %.6g", r.Rate(step, r.Steps))
	}
	text, err := binary.Append(text, binary.LittleEndian, r.params.Values())
	return sha256.Sum256(text), errors.WithStack(err)
}

// eachPart passes the parts of the state to code, in the order of the file.
func (r *run) eachPart(code func(part any) error) error {
	var err error
	next := func(part any) {
		if err == nil {
			err = code(part)
		}
	}
	next(&r.counters)
	next(r.params.Values())
	next(r.best)
	if r.Averaging > 0 {
		next(r.validated.Values())
	}
	for _, pieces := range r.optimisers {
		for i := range pieces {
			adam := &pieces[i].adam
			steps := int64(adam.Steps)
			next(&steps)
			adam.Steps = int(steps)
			next(adam.Mean)
			next(adam.Square)
		}
	}
	return errors.WithStack(err)
}

func (r *run) save() error {
	if r.Checkpoint == "" {
		return nil
	}
	body := bytes.Clone(r.fingerprint[:])
	err := r.eachPart(func(part any) (err error) {
		body, err = binary.Append(body, binary.LittleEndian, part)
		return err
	})
	if err != nil {
		return err
	}
	return atomicfile.Write(r.Checkpoint, func(w io.Writer) error { return checkpointFile.Write(w, body) })
}

// trySave saves, and keeps any error for the reports. Hours of training are worth more than their backup.
func (r *run) trySave() {
	r.saveErr = r.save()
	if r.saveErr != nil {
		r.saveErr = fmt.Errorf("%w: %w", ErrCheckpoint, r.saveErr)
	}
}

// resume loads the checkpoint, if there is one. It then saves, so that a path
// that cannot be written fails before any work is done.
func (r *run) resume() (err error) {
	if r.Checkpoint == "" {
		return nil
	}
	r.fingerprint, err = r.identify()
	if err != nil {
		return err
	}
	f, err := os.Open(r.Checkpoint)
	if errors.Is(err, fs.ErrNotExist) {
		return r.save()
	}
	if err == nil {
		err = r.restore(f)
		f.Close() // Windows cannot replace an open file
	}
	if err != nil {
		return errors.Wrapf(err, "resuming from %s", r.Checkpoint)
	}
	return r.save()
}

func (r *run) restore(file io.Reader) error {
	body, err := checkpointFile.Read(file, 1<<36)
	if err != nil {
		return err
	}
	body, ok := bytes.CutPrefix(body, r.fingerprint[:])
	if !ok {
		return checkpointFile.Errorf("is from a run with another network or other settings; remove it to start afresh")
	}
	rest := bytes.NewReader(body)
	err = r.eachPart(func(part any) error { return binary.Read(rest, binary.LittleEndian, part) })
	if err != nil || rest.Len() > 0 || r.Step < 0 || r.Step > int64(r.Steps) {
		return checkpointFile.Errorf("does not fit its own settings")
	}
	return nil
}
