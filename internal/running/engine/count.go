package engine

import "sync/atomic"

var evaluations atomic.Int64

// Evaluations returns the number of points at which the process has run any program, with or without its gradient.
// They are counted only under the build tag "count".
func Evaluations() (n int64, counted bool) { return evaluations.Load(), counting }

func countEvaluations(n int) {
	if counting {
		evaluations.Add(int64(n))
	}
}
