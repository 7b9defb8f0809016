// Package experiment is the command line that repro and bench share: it takes
// an experiment's name, and prints tables as Markdown or JSON.
package experiment

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"os/signal"
	"slices"
	"strings"

	"github.com/pkg/errors"
)

// Options are the flags that every experiment has.
type Options struct {
	// Quick asks for a much smaller run, which shows only that the code works.
	Quick bool
	// Longer multiplies the training steps of the experiments that say so.
	Longer int
	// Only names the parts to run. Empty means all.
	Only    []string
	Workers int
	// Out is where an experiment writes files.
	Out string
	// Log takes progress messages.
	Log io.Writer
}

// Wants reports whether the named part is to be run.
func (o Options) Wants(part string) bool { return len(o.Only) == 0 || slices.Contains(o.Only, part) }

// Size returns full, or for a quick run a twentieth of it and no less than least.
func (o Options) Size(full, least int) int {
	if o.Quick {
		return max(full/20, least)
	}
	return full
}

// Experiment is one named job.
type Experiment struct {
	// About is a line for the usage message. It lists the parts.
	About string
	Run   func(context.Context, Options) ([]Table, error)
}

// Main runs the experiment that the command line names, and exits on failure.
func Main(command string, experiments map[string]Experiment) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := Run(ctx, command, experiments, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	if err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\n", command, err)
		os.Exit(1)
	}
}

// Run is Main with its surroundings as arguments. Flags may stand on either side
// of the name.
func Run(ctx context.Context, command string, experiments map[string]Experiment, args []string, stdout, stderr io.Writer) error {
	options := Options{Log: stderr}
	flags := flag.NewFlagSet(command, flag.ContinueOnError)
	flags.SetOutput(stderr)
	asJSON := flags.Bool("json", false, "print JSON")
	only := flags.String("only", "", "run only these `parts`, separated by commas")
	flags.BoolVar(&options.Quick, "quick", false, "run a much smaller version")
	flags.IntVar(&options.Longer, "longer", 1, "train this many `times` as long, in the experiments that say so")
	flags.IntVar(&options.Workers, "workers", 0, "most goroutines to use (default: one per core)")
	flags.StringVar(&options.Out, "out", "", "`path` for the files that an experiment writes")
	flags.Usage = func() {
		fmt.Fprintf(stderr, "usage: %s EXPERIMENT [flags]\n", command)
		for _, name := range slices.Sorted(maps.Keys(experiments)) {
			fmt.Fprintf(stderr, "  %-18s %s\n", name, experiments[name].About)
		}
		flags.PrintDefaults()
	}
	if err := flags.Parse(args); err != nil {
		return err
	}
	chosen, ok := experiments[flags.Arg(0)]
	if !ok {
		flags.Usage()
		return errors.Errorf("unknown experiment %q", flags.Arg(0))
	}
	if err := flags.Parse(flags.Args()[1:]); err != nil {
		return err
	}
	if flags.NArg() > 0 {
		return errors.Errorf("unexpected argument %q", flags.Arg(0))
	}
	if *only != "" {
		options.Only = strings.Split(*only, ",")
	}
	// The tables that were finished are printed even after a failure.
	tables, err := chosen.Run(ctx, options)
	if *asJSON {
		encoder := json.NewEncoder(stdout)
		encoder.SetIndent("", " ")
		if err := encoder.Encode(tables); err != nil {
			return err
		}
		return err
	}
	for _, table := range tables {
		fmt.Fprintln(stdout, table)
	}
	return err
}
