//go:build count

package engine

const counting = true
