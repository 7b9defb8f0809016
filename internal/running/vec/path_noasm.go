//go:build !(amd64 || arm64) || noasm

package vec

// Paths returns the paths that this build can run on this processor, slowest first.
func Paths() []Path { return []Path{Go} }
