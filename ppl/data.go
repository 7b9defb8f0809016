package ppl

// Data holds the values of a model's data variables by name. A value is a Go
// number or bool, or a slice of such values, nested to any depth. Names that the
// model does not declare are ignored.
//
// ReadJSON and ReadCSV store an error in place of a value that is not wholly
// numeric. Bind returns that error only if the model declares the name.
type Data map[string]any
