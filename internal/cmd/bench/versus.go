package main

import (
	"fmt"
	"slices"

	"github.com/metappl/metappl/internal/evidence/experiment"
)

// measure is a figure on which entrants are compared.
type measure struct {
	// key names the figure, and unit is how a table describes it.
	key, unit string
	// rate is set if more is faster.
	rate bool
}

// newVersus returns a table for versus to fill.
func newVersus(title string) experiment.Table {
	return experiment.Table{Title: title, Columns: []string{
		"Work", "Unit", "metappl", "Peer", "Peer's figure", "Speed-up", "Range", "Target",
	}}
}

// versus adds a row that compares the library with a peer, unless the peer is
// missing. target is the speed-up to reach, or 0 if there is none.
func versus(t *experiment.Table, work string, m measure, ours, peer record, target float64) {
	if len(peer.turns) == 0 {
		return
	}
	t.Add(append([]experiment.Cell{
		experiment.Text(work), experiment.Text(m.unit), experiment.Number(ours.median(m.key)),
		experiment.Text(peer.name), experiment.Number(peer.median(m.key)),
	}, speedUp(m, ours, peer, target)...)...)
}

// speedUp returns three cells: the median over rounds of how many times faster
// one record is than another, the least and greatest, and the verdict.
func speedUp(m measure, of, over record, target float64) []experiment.Cell {
	if !m.rate {
		of, over = over, of
	}
	ratios := of.series(m.key)
	for k, x := range over.series(m.key) {
		ratios[k] /= x
	}
	cells := []experiment.Cell{experiment.Number(median(ratios)), spread(ratios), {}}
	if target > 0 {
		cells[2] = verdict(fmt.Sprint(target), median(ratios) >= target)
	}
	return cells
}

func spread(values []float64) experiment.Cell {
	return experiment.Text(fmt.Sprintf("%v to %v", experiment.Number(slices.Min(values)), experiment.Number(slices.Max(values))))
}

func verdict(target string, met bool) experiment.Cell {
	if met {
		return experiment.Text(target + ", met")
	}
	return experiment.Text(target + ", missed")
}

// race runs the library and its peers by turns, and adds a row for each peer, all
// with one target. It returns the records, the library's first, for agree.
func (b *bench) race(
	t *experiment.Table, work string, m measure, target float64, rounds int, ours entrant, peers ...entrant,
) ([]record, error) {
	records, err := b.byTurns(rounds, append([]entrant{ours}, peers...)...)
	if err != nil {
		return nil, err
	}
	compare(t, work, m, records, target)
	return records, nil
}

// compare adds a row for each peer in records, whose first is the library's, or a
// row of the library alone if every peer is missing. The peers beyond the last
// target take that one.
func compare(t *experiment.Table, work string, m measure, records []record, targets ...float64) {
	before := len(t.Rows)
	for k, peer := range records[1:] {
		versus(t, work, m, records[0], peer, targets[min(k, len(targets)-1)])
	}
	if len(t.Rows) == before {
		var blank experiment.Cell
		t.Add(experiment.Text(work), experiment.Text(m.unit), experiment.Number(records[0].median(m.key)),
			blank, blank, blank, blank, blank)
	}
}
