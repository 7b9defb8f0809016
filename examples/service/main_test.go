package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"net"
	"net/http"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
)

var (
	requests = flag.Int("requests", 600, "number of requests under load; from 10,000 on, the network is trained in full")
	clients  = flag.Int("clients", 4, "number of clients, each of which waits for its reply")
	weights  = flag.String("network", "", "a `file` in which to keep the trained network from one run to the next")
)

type response struct {
	Method infer.Method
	Error  string
	Report struct {
		OK        bool
		ESS       float64
		Variables []struct {
			Name     string
			Mean, SD float64
		}
	}
}

// error returns the greatest error of the response, as a multiple of that from which an answer is
// wrong. It is NaN if a variable is missing.
func (r response) error(want truth) (worst float64) {
	const wrongFrom = 0.25 // of an sd
	judged := 0
	for _, v := range r.Report.Variables {
		if m, ok := want.moments[v.Name]; ok {
			worst = max(worst, math.Abs(v.Mean-m.mean)/m.sd/wrongFrom, math.Abs(v.SD/m.sd-1)/wrongFrom)
			judged++
		} else if p, ok := want.probabilities[v.Name]; ok {
			worst = max(worst, math.Abs(v.Mean-p)/(5*math.Sqrt(p*(1-p)/r.Report.ESS)+3/r.Report.ESS))
			judged++
		}
	}
	if judged != len(want.moments)+len(want.probabilities) {
		return math.NaN()
	}
	return worst
}

type client struct {
	http.Client
	url string
}

func (c *client) post(ctx context.Context, q request) (code int, out response, err error) {
	if q.abandonAfter > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, q.abandonAfter)
		defer cancel()
	}
	post, err := http.NewRequestWithContext(ctx, http.MethodPost, c.url+q.path, strings.NewReader(q.body))
	if err != nil {
		return 0, out, err
	}
	r, err := c.Do(post)
	if err != nil {
		return 0, out, err
	}
	defer r.Body.Close()
	err = json.NewDecoder(r.Body).Decode(&out)
	return r.StatusCode, out, err
}

// exchange is a request and what came of it.
type exchange struct {
	request
	kind    int
	code    int
	reply   response
	err     error
	latency time.Duration
}

// judge names the outcome, and gives the error of an answer. The last result is set if the service is at fault.
func (e exchange) judge() (outcome string, size float64, err error) {
	switch passed := e.reply.Report.OK; {
	case e.err != nil && e.abandonAfter > 0:
		return "left", 0, nil
	case e.err != nil:
	case e.truth == nil:
		if e.code == e.request.code && strings.Contains(e.reply.Error, e.says) && !passed {
			return "refused", 0, nil
		}
	case e.code == http.StatusServiceUnavailable && e.hurried && !passed:
		return "out of time", 0, nil
	case e.code == http.StatusOK && passed:
		want := e.truth()
		size = e.reply.error(want)
		if !(size <= 1) {
			return "wrong", size, fmt.Errorf("%s %s: got %+v, want %+v", e.path, e.body, e.reply, want)
		}
		return string(e.reply.Method), size, nil
	}
	return "failed", 0, fmt.Errorf("%s %.2000s: got %d %q (%v)", e.path, e.body, e.code, e.reply.Error, e.err)
}

// round makes so many requests. They are made up beforehand and judged afterwards, so that neither
// takes a core from the server.
func (c *client) round(ctx context.Context, r *rand.Rand, count int) []exchange {
	exchanges, queue := make([]exchange, count), make(chan *exchange, count)
	for i := range exchanges {
		kind := pickKind(r)
		exchanges[i] = exchange{request: mix[kind].make(r), kind: kind}
		queue <- &exchanges[i]
	}
	close(queue)
	var group sync.WaitGroup
	for range *clients {
		group.Go(func() {
			for e := range queue {
				start := time.Now()
				e.code, e.reply, e.err = c.post(ctx, e.request)
				e.latency = time.Since(start)
			}
		})
	}
	group.Wait()
	c.CloseIdleConnections()
	return exchanges
}

// tally is the record of one kind of request.
type tally struct {
	outcomes  map[string]int
	worst     float64
	latencies []time.Duration
}

// newTally has room for all its latencies, so that it does not grow the heap.
func newTally(share int) *tally {
	return &tally{outcomes: map[string]int{}, latencies: make([]time.Duration, 0, *requests*min(share+2, 100)/100)}
}

func (t *tally) add(outcome string, size float64, latency time.Duration) {
	t.outcomes[outcome]++
	t.worst, t.latencies = max(t.worst, size), append(t.latencies, latency)
}

func (t *tally) row(name string) []experiment.Cell {
	slices.Sort(t.latencies)
	ms := func(quantile float64) experiment.Cell {
		return experiment.Number(1000 * t.latencies[int(quantile*float64(len(t.latencies)-1))].Seconds())
	}
	var outcomes []string
	for _, outcome := range slices.Sorted(maps.Keys(t.outcomes)) {
		outcomes = append(outcomes, fmt.Sprint(outcome, " ", t.outcomes[outcome]))
	}
	return []experiment.Cell{
		experiment.Text(name), experiment.Number(float64(len(t.latencies))), experiment.Text(strings.Join(outcomes, ", ")),
		experiment.Number(float64(t.outcomes["wrong"])), experiment.Number(t.worst), ms(0.5), ms(0.99),
	}
}

// settled returns the live heap and the goroutines, once those are at most limit or
// have had some seconds to end.
func settled(limit int) (heap uint64, goroutines int) {
	for tries := 0; runtime.NumGoroutine() > limit && tries < 1000; tries++ {
		time.Sleep(10 * time.Millisecond)
	}
	runtime.GC()
	runtime.GC() // empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc, runtime.NumGoroutine()
}

// trained returns the curve's network as a restarted service has it: from its file.
func trained(t *testing.T, curve *ppl.Program) (network *infer.Amortiser) {
	path, cfg := *weights, meta.Config{}
	if path == "" {
		path = filepath.Join(t.TempDir(), "curve.weights")
	}
	if *requests < 10_000 {
		cfg = meta.Config{Steps: 60, Hidden: []int{32}, HeldOut: 8}
	}
	for range 2 {
		var err error
		network, err = loadOrTrain(t.Context(), path, curve, cfg)
		if err != nil {
			t.Fatal(err)
		}
		t.Log(network.Report())
	}
	return network
}

// start serves on a free port of the loopback interface. When the test ends it shuts the server down,
// which must leave no goroutine.
func start(t *testing.T) *client {
	curve, err := ppl.Parse(judgedCurveModel)
	if err != nil {
		t.Fatal(err)
	}
	network, before := trained(t, curve), runtime.NumGoroutine()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	stopped := make(chan error)
	go func() { stopped <- serve(t.Context(), listener, curve, network) }()
	t.Cleanup(func() {
		if err := <-stopped; err != nil {
			t.Error(err)
		}
		if _, goroutines := settled(before); goroutines > before {
			t.Errorf("%d goroutines are left of %d", goroutines, before)
		}
	})
	return &client{http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: *clients}}, "http://" + listener.Addr().String()}
}

// The full run is: go test ./examples/service -v -run Load -requests 100000 -clients 2
func TestLoad(t *testing.T) {
	const (
		rounds     = 10
		serving    = 2         // goroutines of an idle server
		heapMargin = 256 << 10 // for the runtime's spare goroutines and threads
	)
	idle := runtime.NumGoroutine() + serving
	c, r := start(t), rand.New(rand.NewPCG(1, 1))
	all, tallies := newTally(100), make([]*tally, len(mix))
	for kind := range mix {
		tallies[kind] = newTally(mix[kind].share)
	}
	memory := experiment.Table{Title: "Memory, with the clients' and the test's own", Columns: []string{"After requests"}}
	var heaps, goroutines []float64
	var elapsed time.Duration
	for round := range rounds {
		start := time.Now()
		exchanges := c.round(t.Context(), r, *requests/rounds)
		elapsed += time.Since(start)
		for _, e := range exchanges {
			outcome, size, err := e.judge()
			if err != nil {
				t.Error(err)
			}
			tallies[e.kind].add(outcome, size, e.latency)
			all.add(outcome, size, e.latency)
		}
		heap, running := settled(idle)
		memory.Columns = append(memory.Columns, fmt.Sprint((round+1)*(*requests/rounds)))
		heaps, goroutines = append(heaps, float64(heap>>10)), append(goroutines, float64(running))
		if heaps[round] > heaps[0]+heapMargin>>10 || running > idle {
			t.Errorf("the heap has had %v KiB, and there are %d goroutines for an idle server's %d", heaps, running, idle)
		}
	}
	memory.AddNumbers("Live heap, KiB", heaps...)
	memory.AddNumbers("Goroutines", goroutines...)

	if curves := tallies[0]; curves.outcomes[string(infer.ByNetwork)] < len(curves.latencies)*9/10 {
		t.Errorf("the network answered under nine tenths of the curves: %v", curves.outcomes)
	}
	answers := experiment.Table{
		Title:   fmt.Sprintf("%d clients, %.0f requests a second", *clients, float64(len(all.latencies))/elapsed.Seconds()),
		Columns: []string{"Request", "Count", "Method or outcome", "Wrong", "Worst error / limit", "Median ms", "99th percentile, ms"},
	}
	for kind, tally := range tallies {
		if len(tally.latencies) > 0 {
			answers.Add(tally.row(mix[kind].name)...)
		}
	}
	answers.Add(all.row("All")...)
	if testing.Verbose() {
		fmt.Printf("<!-- load -->\n\n%v\n%v\n<!-- end -->\n", answers, memory)
	}
}
