package lower

// TensorOf returns the tensor that has those cells, by rows. It keeps both lists.
func TensorOf(shape []int, cells []float64) *Tensor { return &Tensor{shape: shape, values: cells} }

// Shape returns the length of each dimension, which the caller must not change.
func (t *Tensor) Shape() []int { return t.shape }

// Cells returns the values by rows, which the caller must not change.
func (t *Tensor) Cells() []float64 { return t.values }
