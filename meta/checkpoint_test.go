package meta_test

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/meta"
)

func TestTrainingOutlivesItsCheckpoint(t *testing.T) {
	whole, err := whiteBoxFile(t.Context(), gen.Mulmod(), briefWhiteBox)
	if err != nil {
		t.Fatal(err)
	}
	for _, ending := range []string{"lost", "back", "cancelled"} {
		var log strings.Builder
		cfg, dir, print := briefWhiteBox, t.TempDir(), meta.PrintProgress(&log)
		ctx, cancel := context.WithCancel(t.Context())
		cfg.Checkpoint, cfg.CheckpointEvery, cfg.Progress = filepath.Join(dir, "c"), 1, func(p meta.Progress) {
			print(p)
			switch {
			case p.Stage != "training":
			case p.Step == 2:
				os.RemoveAll(dir)
			case p.Step == 6 && ending == "back":
				os.Mkdir(dir, 0o700)
			case p.Step == 6 && ending == "cancelled":
				cancel()
			}
		}
		got, err := whiteBoxFile(ctx, gen.Mulmod(), cfg)
		cancel()
		if errors.Is(err, meta.ErrCheckpoint) == (ending == "back") || errors.Is(err, context.Canceled) != (ending == "cancelled") {
			t.Errorf("%s: %v", ending, err)
		}
		if got == "" || ending != "cancelled" && got != whole || !strings.Contains(log.String(), "the checkpoint could not be saved") {
			t.Errorf("%s: a network of %d bytes for %d, after\n%s", ending, len(got), len(whole), &log)
		}
	}
	cfg := briefWhiteBox
	cfg.Checkpoint = filepath.Join(t.TempDir(), "missing", "c")
	if network, err := meta.TrainWhiteBox(t.Context(), gen.Mulmod(), cfg); network != nil || !errors.Is(err, os.ErrNotExist) {
		t.Errorf("a path that cannot be written at the start: %v", err)
	}
}
