package sampler

import (
	"math"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/metappl/metappl/internal/base/label"
	"github.com/metappl/metappl/internal/running/vec"
)

// keepStanSamples checks that there are as many rows as CmdStan's settings promise, and drops
// those of a warm-up whose end is not marked, as it is not without adaptation.
func (f *drawsFile) keepStanSamples() error {
	setting := func(key string) int {
		n, _ := strconv.ParseInt(f.settings[key], 10, 32)
		return max(int(n), 0)
	}
	thin := max(setting("thin"), 1)
	kept := func(key string) int { return int(math.Ceil(float64(setting(key)) / float64(thin))) }
	samples, warmup := kept("num_samples"), 0
	saved := f.settings["save_warmup"] == "1" || f.settings["save_warmup"] == "true"
	if saved && !f.adapted && f.column("stepsize__") != nil { // fixed_param has no warm-up
		warmup = kept("num_warmup")
	}
	if f.rows < warmup+max(samples, 1) {
		return badDraws("has %d draws, and its num_samples calls for %d: it has been cut short, or the sampler had not finished",
			max(f.rows-warmup, 0), samples)
	}
	f.rows -= warmup
	for i := range f.columns {
		f.columns[i] = f.columns[i][warmup:]
	}
	return nil
}

// stanStats counts what the columns of Stan's sampler record.
func (f *drawsFile) stanStats() (s Stats) {
	sum := func(heading string) float64 {
		if total := vec.Sum(f.column(heading)); total >= 0 && total < 1<<53 {
			return total
		}
		return 0
	}
	s.Divergences, s.Gradients, s.Acceptance = int(sum("divergent__")), int(sum("n_leapfrog__")), sum("accept_stat__")/float64(f.rows)
	if most, err := strconv.ParseFloat(f.settings["max_depth"], 64); err == nil {
		for _, depth := range f.column("treedepth__") {
			if depth >= most {
				s.MaxDepthHits++
			}
		}
	}
	return s
}

// naming reads what csvWriter.names wrote.
func (f *drawsFile) naming() (n naming, _ error) {
	switch first := f.settings["first_index"]; {
	case first == "1", !f.ours && f.NamesFromOne:
		n.first = 1
	case first != "":
		return n, badDraws("has the invalid comment first_index = %.40s", first)
	}
	labels := &label.Set{Levels: map[string][]string{}, Axes: map[string][]string{}}
	for key, value := range f.settings {
		kind, name, _ := strings.Cut(key, " ")
		lists := labels.Levels
		if kind == "axes" {
			lists = labels.Axes
		} else if kind != "levels" || !f.ours {
			continue
		}
		items := strings.Split(name+value, "/")
		for i, item := range items {
			plain, err := url.QueryUnescape(item)
			if err != nil {
				return n, badDraws("has the invalid comment %.40s: %v", key, err)
			}
			items[i] = strings.Clone(plain)
		}
		lists[items[0]] = items[1:]
	}
	if len(labels.Levels) > 0 {
		n.labels = labels
	}
	return n, nil
}

// restore takes from the comments the rest of what our writers put there.
func (f *drawsFile) restore(d *Draws) (err error) {
	read := func(key string, parse func(string) bool) bool {
		value, ok := f.settings[key]
		if ok && !parse(value) {
			err = badDraws("has the invalid comment %s = %.40s", key, value)
		}
		return ok
	}
	count := func(key string, to *int, most int) {
		read(key, func(s string) bool {
			n, err := strconv.Atoi(s)
			*to = n
			return err == nil && n >= 0 && n <= most
		})
	}
	finite := func(key string, to *float64) bool {
		return read(key, func(s string) bool {
			x, err := strconv.ParseFloat(s, 64)
			*to = x
			return err == nil && math.Abs(x) <= math.MaxFloat64
		})
	}
	hashes := func(key string, take func(uint64)) {
		read(key, func(s string) bool {
			for word := range strings.SplitSeq(s, " ") {
				x, err := strconv.ParseUint(word, 0, 64)
				if err != nil {
					return false
				}
				take(x)
			}
			return true
		})
	}
	latents, program := len(d.names), fingerprints{}
	count("latents", &latents, len(d.names))
	for _, c := range d.stats.counters() {
		count(c.name, c.value, math.MaxInt)
	}
	finite("acceptance", &d.stats.Acceptance)
	d.hasEvidence = finite("log_evidence", &d.logEvidence)
	hashes("text_and_data", func(x uint64) { program.source = x })
	hashes("program", func(x uint64) { program.graph = x })
	kinds := strings.Repeat(string(latentColumn), min(max(latents, 0), len(d.names)))
	if f.ours {
		finite("ess", &d.worth)
		hashes("runs", func(x uint64) { d.sources = append(d.sources, x) })
		read("columns", func(s string) bool {
			kinds = s
			for i := range min(len(s), len(d.names)) {
				if s[i] == holeColumn && slices.ContainsFunc(d.columns[i], isPresent) {
					return false // the columns have been moved
				}
			}
			return len(s) == len(d.names) && strings.Trim(s, string(holeColumn)) != ""
		})
	}
	if err == nil {
		d.sortColumns(kinds, program)
	}
	return err
}

// sortColumns keeps the latents as d's own, and the others as derived, which those without a kind are.
func (d *Draws) sortColumns(kinds string, program fingerprints) {
	var latent, derived namedColumns
	for i, name := range d.names {
		to := &derived
		if i < len(kinds) && kinds[i] == holeColumn {
			continue
		} else if i < len(kinds) && kinds[i] == latentColumn {
			to = &latent
		}
		to.names, to.columns = append(to.names, name), append(to.columns, d.columns[i])
	}
	d.names, d.columns, d.derived = latent.names, latent.columns, newStoredDerived(derived.names, derived.columns, program)
}
