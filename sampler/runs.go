package sampler

import (
	"context"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/ppl"
)

func importanceRuns(context.Context, ppl.Model, ImportanceConfig) (*Draws, error) {
	return nil, errors.New("only a Program with a column proposal is supported")
}

func smcRuns(context.Context, ppl.Model, SMCConfig) (*Draws, error) {
	return nil, errors.New("only a Program with a column proposal is supported")
}
