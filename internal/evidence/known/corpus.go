package known

import "slices"

// Share is a family, and how many of its programs each 1,000 of the corpus hold.
type Share struct {
	Family
	Programs int
}

// Corpus returns families whose answers owe nothing to the engine. Those that are
// quick to solve and to infer, or that have many forms, have the greater shares.
func Corpus() []Share {
	shares := []Share{
		{Family{"rare causes", rareCauses}, 70}, {Family{"rare fault", rareFault}, 50},
		{Family{"switched link", switchedLink}, 40},
		{Family{"thinned count", thinnedCount}, 20}, {Family{"indicators", indicators}, 25}, {Family{"selection", selection}, 20},
		{Family{"vague scale", vagueScale}, 35}, {Family{"count groups", countGroups}, 10},
		{Family{"faint signal", faintSignal}, 45},
		{Family{"vague spread", vagueSpread}, 35}, {Family{"vague curve", vagueCurve}, 60},
		{Family{"flat location", flatLocation}, 35},
		{Family{"improper", improper}, 20},
		{Family{"timestamps", timestamps}, 25}, {Family{"odd units", oddUnits}, 50}, {Family{"huge counts", hugeCounts}, 25},
		{Family{"censored", censored}, 40}, {Family{"survival", survival}, 20}, {Family{"outlier", outlier}, 30},
		{Family{"amplitude", amplitude}, 45}, {Family{"saturation", saturation}, 20}, {Family{"confounded", confounded}, 15},
		{Family{"curve", curve}, 130}, {Family{"line", line}, 25}, {Family{"far region", farRegion}, 30},
	}
	const linear = 6 // the classes that algebra solves
	for _, family := range slices.Concat(Everyday(), Classes()[:linear]) {
		shares = append(shares, Share{family, 5})
	}
	return shares
}
