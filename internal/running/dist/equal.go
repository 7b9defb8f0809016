package dist

import "slices"

// Equal reports whether d and e have the same family and parameters.
func (d *Dist) Equal(e *Dist) bool {
	return d.family == e.family && slices.Equal(d.params(), e.params())
}
