//go:build unix

package experiment

import (
	"syscall"
	"time"
)

// CPUTime returns the processor time that the process has used, which other
// work on the machine disturbs less than it does the wall clock.
func CPUTime() time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		return 0
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
