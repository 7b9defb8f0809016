package engine

// Retain makes the last particle take the given value at each slot in place of a
// draw, as conditional SMC requires. It must come before the first Advance, and
// the caller must keep that particle its own ancestor.
func (f *Filter) Retain(latents []float64) {
	last := f.job.Runs - 1
	for slot, x := range latents {
		f.latents[slot][last] = x
	}
	// The particle leaves its block for a machine of its own.
	block := f.machines[len(f.machines)-1]
	if block.n > 1 {
		block.n--
		block = f.plan.newMachine().use(f.registers, Columns(sumColumns, 1))
		block.latents, block.at, block.n = f.latents, last, 1
		f.machines, f.tops = append(f.machines, block), append(f.tops, 0)
	}
	block.job = &Job{Given: f.latents}
}
