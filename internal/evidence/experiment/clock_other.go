//go:build !unix

package experiment

import "time"

var started = time.Now()

// CPUTime falls back on the wall clock where there is no getrusage.
func CPUTime() time.Duration { return time.Since(started) }
