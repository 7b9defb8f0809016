package ir

import "context"

type listing []int

// Listing returns the slots in the order in which users are shown the latents, or nil if that is
// the slots' own. A recurrence's latents are listed pass by pass, though its slots go array by array.
func (g *Graph) Listing() []int {
	if g.ListedAs != nil {
		return g.ListedAs.Listing()
	}
	if g.Written == nil {
		return g.Order
	}
	return Memo(g, func(g *Graph) listing {
		// The order can differ only if a recurrence has several Samples, or one that is in a plate too.
		samples := 0
		for i := range g.Nodes {
			n := &g.Nodes[i]
			for p := n.Plate; n.Op == Sample && p != 0; p = g.Plates[p].Parent {
				if g.Plates[p].Sequential {
					samples += 1 + int(min(g.Plates[p].Parent, 1))
				}
			}
		}
		if samples < 2 {
			return nil
		}
		written, err := g.Written(context.Background())
		if err != nil {
			return nil // It is too long to unroll, and so to have been listed in another order.
		}
		slots, order := make(map[string]int, g.Latents), make(listing, 0, g.Latents)
		for slot, name := range g.LatentNames() {
			slots[name] = slot
		}
		for _, name := range written.LatentNames() {
			order = append(order, slots[name])
		}
		return order
	})
}

// Listed returns a copy of some values, which are by slot, in the order of g's Listing.
func Listed[T any](g *Graph, values []T) []T {
	listed := append([]T(nil), values...)
	for k, slot := range g.Listing() {
		listed[k] = values[slot]
	}
	return listed
}
