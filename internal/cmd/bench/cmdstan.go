package main

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/pkg/errors"
)

const condaInstall = "micromamba create -p DIR -c conda-forge cmdstan=2.39 numpyro, and run bench under micromamba run -p DIR"

var cmdStan = peer{"CmdStan", condaInstall, func() [][]string {
	if folder := os.Getenv("CMDSTAN"); folder != "" {
		return [][]string{{filepath.Join(folder, "bin", "stanc")}}
	}
	return nil
}, []string{"--version"}}

// buildStan compiles a twin, unless KEEP_PEERS holds a program that is up to date, and returns its path.
func (b *bench) buildStan(name string) (program string, err error) {
	if _, err := b.find(cmdStan); err != nil {
		return "", err
	}
	folder, err := b.unpack("cmdstan")
	if keep := os.Getenv("KEEP_PEERS"); keep != "" && err == nil {
		folder, err = filepath.Abs(filepath.Join(keep, "cmdstan"))
		if err == nil {
			err = copyChanged(folder, "peers/cmdstan")
		}
	}
	if err != nil {
		return "", err
	}
	_, err = b.output(0, []string{"make", "-s", "-C", folder, name})
	return filepath.Join(folder, name), err
}

// copyChanged copies a folder of the peers' scripts. It leaves equal files alone, since make goes by their times.
func copyChanged(to, from string) error {
	entries, err := fs.ReadDir(scripts, from)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(to, 0o755); err != nil {
		return err
	}
	for _, entry := range entries {
		text, err := scripts.ReadFile(from + "/" + entry.Name())
		if err != nil {
			return err
		}
		path := filepath.Join(to, entry.Name())
		if kept, _ := os.ReadFile(path); bytes.Equal(kept, text) {
			continue
		}
		if err := os.WriteFile(path, text, 0o644); err != nil {
			return err
		}
	}
	return nil
}

// sampleStan counts the whole of each chain's process, which reads the data and writes the draws.
func (b *bench) sampleStan(j job) (figures, error) {
	program, err := b.buildStan(j.Name)
	if err != nil {
		return nil, err
	}
	metric := "metric=diag_e"
	if j.Dense {
		metric = "metric=dense_e"
	}
	chains, seconds := 0, 0.0
	for ; chains < j.Chains && seconds < j.Seconds; chains++ {
		cmd := exec.CommandContext(b.ctx, program, fmt.Sprint("id=", chains+1), fmt.Sprint("init=", j.Radius),
			"random", "seed=1", "data", "file="+j.Data, "output", "file="+j.file(chains), "refresh=0",
			"method=sample", fmt.Sprint("num_warmup=", j.Warmup), fmt.Sprint("num_samples=", j.Draws),
			"adapt", fmt.Sprint("delta=", j.Acceptance), "algorithm=hmc", metric)
		out, err := cmd.CombinedOutput()
		if err != nil {
			return nil, errors.Wrapf(err, "it said %q", ending(out))
		}
		seconds += (cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()).Seconds()
	}
	return figures{"chains": float64(chains), "seconds": seconds}, nil
}
