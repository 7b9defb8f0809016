package infer

import (
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// Network reads a program and proposes its latents.
type Network interface {
	// Propose returns a proposal for a bound program. For a program that the
	// network does not cover, the error is an ErrUnsupported.
	Propose(*ppl.Program) (sampler.Proposal, error)
}

// ErrUnsupported means that a network does not cover a program. The error names
// the first command, or the size, that stands in the way.
var ErrUnsupported = fault.ErrUnsupported
