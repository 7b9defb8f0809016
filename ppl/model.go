package ppl

import (
	"context"
	"strconv"
)

// Model is what the general samplers run: a *Program, an *Expr or a Func.
type Model interface {
	// Run runs the model once, telling h of each event in order. It ends at
	// the first error from h, and returns it.
	Run(ctx context.Context, h Handler) error
}

// Handler decides what the events of a run mean. Sample is required; the other
// fields may be nil.
type Handler struct {
	// Sample returns the value of a random choice.
	Sample func(site Site, prior Dist) (float64, error)
	// Observe is told that a draw from d had the given value.
	Observe func(site Site, d Dist, value float64) error
	// Factor is told to add a term to the run's log weight.
	Factor func(site Site, logWeight float64) error
	// Record is told the value of a named quantity that is not a random choice.
	Record func(name string, value float64)
}

// Site is the address of an event: no two random choices of one run share one.
type Site struct {
	// Label names the place in the model. In a Program it is the variable's
	// name, such as "theta[3]".
	Label string
	// Visit counts the run's earlier visits to the label.
	Visit int
}

// String returns the label, followed by "#1", "#2" and so on for later visits.
// It is the name of the choice in a sampler's draws.
func (s Site) String() string {
	if s.Visit == 0 {
		return s.Label
	}
	return s.Label + "#" + strconv.Itoa(s.Visit)
}
