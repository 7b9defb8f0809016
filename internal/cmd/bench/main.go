// Command bench races the library against other systems, and measures how it
// scales. Run it without arguments for the list of races; "all" runs every one,
// and "release" compares the library's side of each with the last release's.
//
// The library and its peers take turns within one run, on the same work, and a
// race fails if their answers differ. A peer that is not installed is skipped,
// with the line that installs it. With -out FOLDER, each race's tables replace
// the text between "<!-- bench NAME -->" and "<!-- end -->" in the folder's
// Markdown files.
//
// The environment may hold:
//
//	POSTERIORDB_DIR  the data of the real models (see package posteriordb)
//	PYTHON           the interpreter (default: each python3 on PATH in turn)
//	CMDSTAN          CmdStan's folder; conda sets it, with CXX and CONDA_PREFIX
//	KEEP_PEERS       a folder that keeps what CmdStan and JAX compile from run to run
//	WEBPPL_DIR       where "npm install webppl" was run (default: this folder)
//	CC               the C compiler (default: gcc)
package main

import (
	"context"
	stderrors "errors"
	"fmt"
	"maps"
	"os"
	"runtime"
	"slices"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/posteriordb"
)

// races is filled in by register.
var races = map[string]experiment.Experiment{}

// bench is what a race runs in. GOMAXPROCS is 1 unless the race changes it.
type bench struct {
	experiment.Options
	name string
	ctx  context.Context
	// dir holds the peers' scripts, once one has been needed.
	dir string
	// found remembers the search for each peer.
	found map[string]installation
	// notes are printed under the race's last table.
	notes []string
}

// register adds a race. Each race's file calls it from init.
func register(name, about string, race func(*bench) ([]experiment.Table, error)) {
	run := func(ctx context.Context, options experiment.Options) ([]experiment.Table, error) {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
		b := &bench{Options: options, name: name, ctx: ctx, found: map[string]installation{}}
		tables, err := race(b)
		if b.dir != "" {
			os.RemoveAll(b.dir)
		}
		if errors.Is(err, posteriordb.ErrUnset) {
			b.note("The real models were skipped: %v.", posteriordb.ErrUnset)
			err = nil
		}
		tables, err = b.finish(tables, err)
		if len(tables) == 0 {
			for _, note := range b.notes {
				fmt.Fprintf(options.Log, "%s: %s\n", name, note)
			}
		}
		return tables, err
	}
	races[name] = experiment.Experiment{About: about, Run: run}
}

// finish drops the empty tables, puts the notes under the last, and publishes them unless the race failed.
func (b *bench) finish(tables []experiment.Table, failure error) ([]experiment.Table, error) {
	tables = slices.DeleteFunc(tables, func(t experiment.Table) bool { return len(t.Rows) == 0 })
	if len(tables) == 0 {
		return nil, failure
	}
	last := &tables[len(tables)-1]
	last.Notes = append(last.Notes, b.notes...)
	if failure != nil || b.Out == "" {
		return tables, failure
	}
	return tables, publish(b.Out, b.name, tables)
}

// note adds a remark, unless it has been made.
func (b *bench) note(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); !slices.Contains(b.notes, text) {
		b.notes = append(b.notes, text)
	}
}

// size returns full, or quick under -quick.
func (b *bench) size(full, quick int) int {
	if b.Quick {
		return quick
	}
	return full
}

// runAll runs every race, or those that -only names. One race's failure does not
// stop the others.
func runAll(ctx context.Context, options experiment.Options) (all []experiment.Table, failures error) {
	each := options
	each.Only = nil
	for _, name := range slices.Sorted(maps.Keys(races)) {
		if !options.Wants(name) || ctx.Err() != nil {
			continue
		}
		start := time.Now()
		tables, err := races[name].Run(ctx, each)
		fmt.Fprintf(options.Log, "%s took %.0f s\n", name, time.Since(start).Seconds())
		all, failures = append(all, tables...), stderrors.Join(failures, errors.WithMessage(err, name))
	}
	return all, failures
}

func main() {
	commands := maps.Clone(races)
	commands["all"] = experiment.Experiment{About: "every race; parts: their names", Run: runAll}
	commands["release"] = experiment.Experiment{
		About: "the library's side of every race against the last release; parts: their names", Run: againstRelease,
	}
	experiment.Main("bench", commands)
}
