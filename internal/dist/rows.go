package dist

// Scratch is the working memory of the column forms. The zero value is ready to
// use. It must not be shared between goroutines.
type Scratch struct {
	params, grads []float64
}
