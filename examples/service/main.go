// Command service answers over HTTP. It parses its models once, and binds each request's data to one.
// /posterior is an A/B test, /stan the same in Stan, and /curve a dose-response curve, answered by a
// trained network. A request may set a time limit, as in /curve?limit=20ms.
//
//	go run ./examples/service -network curve.weights
//	curl -d '{"trials": [1000, 1000], "successes": [100, 130]}' localhost:8080/posterior
//	curl -d '{"dose": [0.2, 0.5, 1, 4], "effect": [12, 17, 31, 44]}' localhost:8080/curve
package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"runtime"
	"syscall"
	"time"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
)

const abModel = `
data trials, successes
for k in range(2) {
  rate[k] ~ beta(1, 1)
  obs(binomial(trials[k], rate[k]), successes[k])
}
lift := rate[1] - rate[0]
b_is_better := lift > 0
`

const stanModel = `
data {
  array[2] int<lower=0> trials;
  array[2] int<lower=0, upper=trials> successes;
}
parameters { vector<lower=0, upper=1>[2] rate; }
model { successes ~ binomial(trials, rate); }
generated quantities {
  real lift = rate[2] - rate[1];
  int b_is_better = lift > 0;
}
`

const curveModel = `
data dose, effect
top ~ lognormal(4, 0.5)
half ~ lognormal(0, 1)
obs(normal(top * dose / (half + dose), 5), effect)
`

const (
	maxBody  = 64 << 10
	deadline = 2 * time.Second
)

type service struct {
	program *ppl.Program
	network infer.Network // or nil
	// slots holds a token for each request that is being computed.
	slots chan struct{}
}

type reply struct {
	Method infer.Method `json:"method,omitempty"`
	Report *diag.Report `json:"report,omitempty"`
	Error  string       `json:"error,omitempty"`
}

func (s *service) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	// The request's context also ends when the client goes away.
	ctx, cancel := context.WithTimeout(r.Context(), deadline)
	defer cancel()
	result, err := s.answer(ctx, w, r)
	var out reply
	if result != nil {
		out.Method, out.Report = result.Method, &result.Report
	}
	if err != nil {
		out.Error = err.Error()
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status(err))
	json.NewEncoder(w).Encode(out) // an error here means that the client has gone
}

func (s *service) answer(ctx context.Context, w http.ResponseWriter, r *http.Request) (*infer.Result, error) {
	limit, err := time.ParseDuration(cmp.Or(r.URL.Query().Get("limit"), "0"))
	if err != nil {
		return nil, err
	}
	data, err := ppl.ReadJSON(http.MaxBytesReader(w, r.Body, maxBody))
	if err != nil {
		return nil, err
	}
	select {
	case s.slots <- struct{}{}:
		defer func() { <-s.slots }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	bound, err := s.program.Bind(data)
	if err != nil {
		return nil, err
	}
	// Requests share the cores, so each takes one.
	return infer.Posterior(ctx, bound, infer.Config{Network: s.network, TimeLimit: limit, Workers: 1})
}

func status(err error) int {
	switch {
	case err == nil:
		return http.StatusOK
	case errors.As(err, new(*http.MaxBytesError)):
		return http.StatusRequestEntityTooLarge
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, context.Canceled):
		return http.StatusServiceUnavailable
	case errors.Is(err, infer.ErrUnreliable):
		return http.StatusUnprocessableEntity
	}
	return http.StatusBadRequest
}

// serve answers on listener until ctx ends, and then lets the requests in progress
// finish.
func serve(ctx context.Context, listener net.Listener, curve *ppl.Program, network infer.Network) error {
	program, err := ppl.Parse(abModel)
	if err != nil {
		return err
	}
	stanProgram, err := ppl.ParseStan(stanModel)
	if err != nil {
		return err
	}
	mux, slots := http.NewServeMux(), make(chan struct{}, runtime.GOMAXPROCS(0))
	mux.Handle("POST /posterior", &service{program, nil, slots})
	mux.Handle("POST /stan", &service{stanProgram, nil, slots})
	mux.Handle("POST /curve", &service{curve, network, slots})
	server := &http.Server{Handler: mux, ReadTimeout: 2 * deadline, WriteTimeout: 4 * deadline, IdleTimeout: time.Minute}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), 4*deadline)
	defer cancel()
	return server.Shutdown(grace)
}

func main() {
	address := flag.String("listen", "127.0.0.1:8080", "`address` to listen on")
	weights := flag.String("network", "", "the `file` of the curve's network, which is trained and saved if it is not there")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	curve, err := ppl.Parse(curveModel)
	if err != nil {
		log.Fatal(err)
	}
	var network infer.Network
	if *weights != "" {
		network, err = loadOrTrain(ctx, *weights, curve, meta.Config{Progress: meta.PrintProgress(os.Stderr)})
		if err != nil {
			log.Fatal(err)
		}
	}
	listener, err := net.Listen("tcp", *address)
	if err != nil {
		log.Fatal(err)
	}
	log.Printf("listening on http://%s", listener.Addr())
	if err := serve(ctx, listener, curve, network); err != nil {
		log.Fatal(err)
	}
}
