package experiment

import (
	"context"
	"math"
	"strings"
	"testing"

	"github.com/pkg/errors"
)

func TestRun(t *testing.T) {
	experiments := map[string]Experiment{"demo": {About: "parts: a, b", Run: func(_ context.Context, o Options) ([]Table, error) {
		table := Table{Title: "T", Columns: []string{"part", "x"}, Notes: []string{"note"}}
		if o.Wants("a") {
			table.AddNumbers("a", 1234.56)
		}
		if o.Wants("b") {
			table.AddNumbers("b", math.NaN())
		}
		if o.Quick {
			return []Table{table}, errors.New("cut short")
		}
		return []Table{table}, nil
	}}}
	for _, c := range []struct{ args, stdout, stderr, err string }{
		{args: "demo", stdout: "T | part | x | |---|---| | a | 1235 | | b | NaN | note"},
		{args: "-only b demo -quick", stdout: "T | part | x | |---|---| | b | NaN | note", err: "cut short"},
		{args: "demo -json", stdout: `[ { "title": "T", "columns": [ "part", "x" ], ` +
			`"rows": [ [ "a", 1234.56 ], [ "b", "NaN" ] ], "notes": [ "note" ] } ]`},
		{args: "other", stderr: "parts: a, b", err: `unknown experiment "other"`},
		{args: "demo extra", err: `unexpected argument "extra"`},
	} {
		var stdout, stderr strings.Builder
		message := ""
		if err := Run(t.Context(), "test", experiments, strings.Fields(c.args), &stdout, &stderr); err != nil {
			message = err.Error()
		}
		got := strings.Join(strings.Fields(stdout.String()), " ")
		if got != c.stdout || message != c.err || !strings.Contains(stderr.String(), c.stderr) {
			t.Errorf("%s: printed %q and %q, with error %q", c.args, got, stderr.String(), message)
		}
	}
}
