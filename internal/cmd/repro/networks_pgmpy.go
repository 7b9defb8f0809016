package main

import (
	"bytes"
	"cmp"
	"context"
	_ "embed" // for the peer's script
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
)

//go:embed pgmpy_marginals.py
var pgmpyScript string

// marginalsByName holds the probability of each state of some variables.
type marginalsByName map[string]map[string]float64

type pgmpyRequest struct {
	File      string            `json:"file"`
	Evidence  map[string]string `json:"evidence"`
	Variables []string          `json:"variables"`
}

type pgmpyReply struct {
	Marginals, AsWritten marginalsByName
	Seconds              float64
	// Ordered says that pgmpy failed with its own order of elimination, and was given one.
	Ordered bool
	Error   string
}

// eliminated is Posterior's answer to a request.
type eliminated struct {
	name string
	// exact counts the latents whose marginals come from algebra, and not from draws.
	latents, exact int
	// marginals is nil if the answer needed a sampler.
	marginals marginalsByName
	seconds   float64
}

const (
	// comparedVariables is the most variables that pgmpy is asked about, one at a time.
	comparedVariables = 12
	// eliminationTime ends a call that has turned to sampling.
	eliminationTime = 30 * time.Second
)

// againstPgmpy observes a random half of each network's leaves.
func (run networksRun) againstPgmpy() (experiment.Table, error) {
	table := experiment.Table{Title: "Posterior against pgmpy's variable elimination", Columns: []string{
		"Network", "Latents", "Exact", "Compared", "Largest difference", "With rows as written", "Posterior, ms",
		"pgmpy: one marginal, ms", "Speed-up",
	}}
	paths, err := filepath.Glob(filepath.Join(run.folder, "*.bif"))
	if err != nil {
		return table, errors.WithStack(err)
	}
	var requests, replies bytes.Buffer
	var answers []eliminated
	for _, path := range paths {
		answer, request, err := run.eliminate(strings.TrimSuffix(filepath.Base(path), ".bif"))
		if err != nil {
			return table, err
		}
		fmt.Fprintf(run.Log, "%s: %.3f s, exact %v\n", answer.name, answer.seconds, answer.marginals != nil)
		if answer.marginals == nil {
			table.Notes = append(table.Notes, answer.name+" is too dense for elimination.")
			continue
		}
		answers = append(answers, answer)
		if err := json.NewEncoder(&requests).Encode(request); err != nil {
			return table, errors.WithStack(err)
		}
	}
	peer := exec.CommandContext(run.ctx, cmp.Or(os.Getenv("PYTHON"), "python3"), "-c", pgmpyScript)
	peer.Env = append(os.Environ(), "OMP_NUM_THREADS=1", "OPENBLAS_NUM_THREADS=1", "MKL_NUM_THREADS=1")
	peer.Stdin, peer.Stdout, peer.Stderr = &requests, &replies, run.Log
	if err := peer.Run(); err != nil {
		return table, errors.Wrap(err, "running pgmpy")
	}
	decoder := json.NewDecoder(&replies)
	for _, a := range answers {
		var reply pgmpyReply
		if err := decoder.Decode(&reply); err != nil {
			return table, errors.Wrap(err, "reading pgmpy's answer")
		}
		if reply.Error != "" {
			table.Notes = append(table.Notes,
				fmt.Sprintf("%s takes Posterior %.3g s, and pgmpy gives %s.", a.name, a.seconds, reply.Error))
			continue
		}
		if reply.Ordered {
			table.Notes = append(table.Notes, "pgmpy was given an order of elimination for "+a.name+".")
		}
		table.AddNumbers(a.name, float64(a.latents), float64(a.exact), float64(len(reply.Marginals)),
			a.marginals.distance(reply.Marginals), a.marginals.distance(reply.AsWritten),
			1000*a.seconds, 1000*reply.Seconds, reply.Seconds*float64(a.exact)/a.seconds)
	}
	return table, nil
}

func (run networksRun) eliminate(name string) (a eliminated, request pgmpyRequest, _ error) {
	n, err := run.read(name)
	if err != nil {
		return a, request, err
	}
	r := rand.New(rand.NewPCG(1, 1))
	evidence, err := run.reveal(n, n.leaves, (len(n.leaves)+1)/2, r)
	if err != nil {
		return a, request, err
	}
	a, request = eliminated{name: name}, pgmpyRequest{File: n.path, Evidence: map[string]string{}}
	for variable, state := range evidence {
		request.Evidence[variable] = n.States(variable)[int(state)]
	}
	ctx, cancel := context.WithTimeout(run.ctx, eliminationTime)
	defer cancel()
	var result *infer.Result
	// A quick answer is timed over several calls, since the clock is coarse.
	calls, total := 0, 0.0
	runtime.GC() // no network pays for the garbage of the one before
	for ; total < 0.2; calls++ {
		result, a.seconds, _ = run.posterior(ctx, n, evidence)
		if result == nil || result.Method != infer.ByExact && result.Method != infer.ByDirect {
			return a, request, run.ctx.Err()
		}
		total += a.seconds
	}
	latents := slices.DeleteFunc(result.Draws.Latents(), func(name string) bool {
		v, _ := result.Draws.Var(name)
		return !v.Exact()
	})
	a.latents, a.exact = len(result.Draws.Latents()), len(latents)
	a.seconds, a.marginals = total/float64(calls), marginalsByName{}
	for _, i := range r.Perm(len(latents))[:min(len(latents), comparedVariables)] {
		v, _ := result.Draws.Var(latents[i])
		request.Variables, a.marginals[latents[i]] = append(request.Variables, latents[i]), map[string]float64{}
		for k, state := range n.States(latents[i]) {
			a.marginals[latents[i]][state] = v.Prob(float64(k))
		}
	}
	return a, request, nil
}

// distance returns the largest difference from the marginals that other has.
func (m marginalsByName) distance(other marginalsByName) (largest float64) {
	for variable, states := range other {
		for state, p := range states {
			largest = max(largest, math.Abs(p-m[variable][state]))
		}
	}
	return largest
}
