package ir

import "github.com/metappl/metappl/internal/running/vec"

// run is a stretch of an index that repeats one cell, or takes consecutive ones.
type run struct {
	at, rows, cell int32
	repeats        bool
}

// leastRun is the mean length from which a kernel for each run beats following the index.
const leastRun = 16

// runsOf returns nil if the runs are too short.
func runsOf(index []int32) (runs []run) {
	for at := 0; at < len(index); {
		if len(runs) >= len(index)/leastRun {
			return nil
		}
		end, step := at+1, int32(1)
		if end < len(index) && index[end] == index[at] {
			step = 0
		}
		for end < len(index) && index[end] == index[end-1]+step {
			end++
		}
		runs, at = append(runs, run{int32(at), int32(end - at), index[at], step == 0}), end
	}
	return runs
}

// gather is vec.Gather by the kernel's index.
func (k *Kernel) gather(dst, src []float64) {
	if k.runs == nil {
		vec.Gather(dst, src, k.Index)
	}
	for _, r := range k.runs {
		if part := dst[r.at:][:r.rows]; r.repeats {
			vec.Fill(part, src[r.cell])
		} else {
			copy(part, src[r.cell:])
		}
	}
}

// scatterAdd is vec.ScatterAdd by the kernel's index.
func (k *Kernel) scatterAdd(dst, src []float64) {
	if k.runs == nil || len(src) == 1 {
		vec.ScatterAdd(dst, src, k.Index)
		return
	}
	for _, r := range k.runs {
		if part := src[r.at:][:r.rows]; r.repeats {
			dst[r.cell] += vec.Sum(part)
		} else {
			to := dst[r.cell:][:r.rows]
			vec.Add(to, to, part)
		}
	}
}
