package main

import (
	"context"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/lang/stan"
	"github.com/metappl/metappl/ppl"
)

func init() {
	experiments["stan"] = experiment.Experiment{
		About: "Stan's own programs; parts: suite (STANC3_DIR), load, posteriors and twins (STAN_POSTERIORS_DIR); " +
			"-only also takes the beginnings of posteriors' names, and posteriors resumes from the folder -out",
		Run: func(ctx context.Context, options experiment.Options) (tables []experiment.Table, _ error) {
			run := stanRun{ctx: ctx, Options: options}
			parts := []string{"suite", "load", "posteriors", "twins"}
			run.chosen = slices.DeleteFunc(slices.Clone(options.Only), func(word string) bool { return slices.Contains(parts, word) })
			for k, part := range []func() ([]experiment.Table, error){run.suite, run.load, run.posteriors, run.twins} {
				if options.Wants(parts[k]) {
					made, err := part()
					tables = append(tables, made...)
					if err != nil {
						return tables, err
					}
				}
			}
			return tables, nil
		},
	}
}

type stanRun struct {
	ctx context.Context
	experiment.Options
	// chosen holds the beginnings of the names of the posteriors to run, or nothing for all.
	chosen []string
}

func folderFrom(variable, what string) (fs.FS, error) {
	if dir := os.Getenv(variable); dir != "" {
		return os.DirFS(dir), nil
	}
	return nil, errors.Errorf("set %s to %s", variable, what)
}

// suite reads the programs with which Stan's compiler is tested. They have no data, so none is run.
func (run stanRun) suite() ([]experiment.Table, error) {
	files, err := folderFrom("STANC3_DIR", "the folder test/integration of stan-dev/stanc3")
	if err != nil {
		return nil, err
	}
	verdicts := experiment.Table{
		Title: "The programs of stanc3's tests", Columns: []string{"Folder", "Programs", "Read", "Invalid", "Unsupported"},
	}
	causes := map[string]int{}
	for _, folder := range []string{"good", "bad"} {
		var read, invalid, unsupported float64
		err := fs.WalkDir(files, folder, func(name string, _ fs.DirEntry, err error) error {
			if err != nil || path.Ext(name) != ".stan" {
				return err
			}
			switch err := checkStan(files, name); {
			case err == nil:
				read++
				if folder == "bad" {
					fmt.Fprintln(run.Log, name, "is read")
				}
			case errors.Is(err, ppl.ErrModel):
				invalid++
				if folder == "good" {
					fmt.Fprintln(run.Log, name, err)
				}
			case errors.Is(err, ppl.ErrUnsupported):
				unsupported++
				if folder == "good" {
					causes[causeOf(err)]++
				}
			default:
				return errors.WithMessage(err, name)
			}
			return run.ctx.Err()
		})
		if err != nil {
			return nil, err
		}
		verdicts.AddNumbers(folder, read+invalid+unsupported, read, invalid, unsupported)
	}
	commonest := experiment.Table{Title: "What the good programs meet first that is unsupported", Columns: []string{"Cause", "Programs"}}
	for _, cause := range slices.Sorted(maps.Keys(causes)) {
		commonest.AddNumbers(cause, float64(causes[cause]))
	}
	return []experiment.Table{verdicts, commonest}, nil
}

func checkStan(files fs.FS, name string) error {
	text, err := fs.ReadFile(files, name)
	if err != nil {
		return err
	}
	beside, err := fs.Sub(files, path.Dir(name))
	if err == nil {
		_, err = stan.Parse(string(text), beside, limit.Set{})
	}
	return err
}

func causeOf(err error) string {
	var e *ppl.Error
	errors.As(err, &e)
	for _, kind := range []string{"complex", "tuple", "wiener", "laplace", "_constrain", "_unconstrain", "_jacobian"} {
		if strings.Contains(e.Message, kind) {
			return kind
		}
	}
	return strings.TrimSuffix(e.Message, " is not supported")
}
