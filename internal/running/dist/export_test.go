package dist

// Members lets the tests that need the rest of the library reach examples.
func Members() []Dist { return examples }
