//go:build !noasm

package vec

// Paths returns the paths that this build can run on this processor, slowest first. Go needs NEON on arm64.
func Paths() []Path { return []Path{Go, NEON} }
