package experiment

import (
	"context"
	"os/exec"
	"path/filepath"

	"github.com/pkg/errors"
)

// BuildInRelease unpacks the commit that .ci/released names into dir, builds a package or file there,
// and returns the path of the binary.
func BuildInRelease(ctx context.Context, dir, target string) (binary string, err error) {
	const script = `cd "$(git rev-parse --show-toplevel)" && git archive "$(cat .ci/released)" | tar -x -C "$1" &&
		cd "$1" && go build -trimpath -o built "$2"`
	out, err := exec.CommandContext(ctx, "sh", "-c", script, "sh", dir, target).CombinedOutput()
	return filepath.Join(dir, "built"), errors.Wrapf(err, "building the release, which needs a git checkout: %s", out)
}
