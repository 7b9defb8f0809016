package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"net/http"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat/distuv"
)

var requests = flag.Int("requests", 1000, "number of requests in the soak test")

type client struct {
	http.Client
	url string
}

type response struct {
	Error  string
	Report struct {
		OK        bool
		Variables []struct {
			Name string
			Mean float64
		}
	}
}

func (c *client) post(ctx context.Context, path, body string) (code int, out response, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.url+path, strings.NewReader(body))
	if err != nil {
		return 0, out, err
	}
	r, err := c.Do(request)
	if err != nil {
		return 0, out, err
	}
	defer r.Body.Close()
	err = json.NewDecoder(r.Body).Decode(&out)
	return r.StatusCode, out, err
}

var badBodies = []struct {
	body, says string
	code       int
}{
	{`{"trials": [10, 10], "successes": [1,`, "line 1", http.StatusBadRequest},
	{`{"trials": [10, 10]}`, "successes", http.StatusBadRequest},
	{`{"trials": [10, 10], "successes": [1]}`, "successes", http.StatusBadRequest},
	{`{"trials": [10, 10], "successes": [1, 11]}`, "successes[1]", http.StatusBadRequest},
	{`{"trials": [10, 10], "successes": [1, null]}`, "successes", http.StatusBadRequest},
	{`{"trials": [` + strings.Repeat("1,", maxBody/2) + `1]}`, "too large", http.StatusRequestEntityTooLarge},
}

// exchange makes one request: half go to the Stan program, a tenth are bad, and a tenth are abandoned.
func (c *client) exchange(ctx context.Context, r *rand.Rand) error {
	kind, path := r.IntN(10), []string{"/posterior", "/stan"}[r.IntN(2)]
	if kind == 0 {
		bad := badBodies[r.IntN(len(badBodies))]
		if path == "/stan" { // whose names count from 1
			bad.says = strings.Replace(bad.says, "[1]", "[2]", 1)
		}
		code, out, err := c.post(ctx, path, bad.body)
		if err != nil || code != bad.code || !strings.Contains(out.Error, bad.says) {
			return fmt.Errorf("%.50s: got %d %q (%v), want %d %q", bad.body, code, out.Error, err, bad.code, bad.says)
		}
		return nil
	}
	n := 20 + r.IntN(5000)
	a, b := r.IntN(n+1), r.IntN(n+1)
	body := fmt.Sprintf(`{"trials": [%d, %d], "successes": [%d, %d]}`, n, n, a, b)
	if kind == 1 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, time.Duration(r.IntN(2000))*time.Microsecond)
		defer cancel()
	}
	code, out, err := c.post(ctx, path, body)
	if err != nil && kind == 1 {
		return nil
	} else if err != nil || code != http.StatusOK || !out.Report.OK {
		return fmt.Errorf("%s: got %d %q (%v)", body, code, out.Error, err)
	}
	for k, successes := range []int{a, b} {
		exact := distuv.Beta{Alpha: float64(1 + successes), Beta: float64(1 + n - successes)}
		if got := out.Report.Variables[k]; math.Abs(got.Mean-exact.Mean()) > 0.2*exact.StdDev() {
			return fmt.Errorf("%s: %s has mean %v, want %v", body, got.Name, got.Mean, exact.Mean())
		}
	}
	return nil
}

// settled returns the live heap and the goroutines, once those are at most limit or
// have had some seconds to end.
func settled(limit int) (heap uint64, goroutines int) {
	for tries := 0; runtime.NumGoroutine() > limit && tries < 1000; tries++ {
		time.Sleep(10 * time.Millisecond)
	}
	runtime.GC()
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc, runtime.NumGoroutine()
}

// The long run is: go test ./examples/service -v -requests 100000
func TestSoak(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	before := runtime.NumGoroutine()
	ctx, shutDown := context.WithCancel(t.Context())
	defer shutDown()
	stopped := make(chan error)
	go func() { stopped <- serve(ctx, listener) }()
	const rounds, clients, serving = 5, 8, 2
	c := &client{http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: clients}}, "http://" + listener.Addr().String()}
	var first uint64
	for round := range rounds {
		var group sync.WaitGroup
		for k := range clients {
			group.Go(func() {
				r := rand.New(rand.NewPCG(uint64(round), uint64(k)))
				for range *requests / (rounds * clients) {
					if err := c.exchange(t.Context(), r); err != nil {
						t.Error(err)
						return
					}
				}
			})
		}
		group.Wait()
		c.CloseIdleConnections()
		heap, goroutines := settled(before + serving)
		if t.Logf("round %d: heap %d KiB, %d goroutines", round, heap>>10, goroutines); round == 0 {
			first = heap
		}
		if heap > first+1<<20 || goroutines > before+serving {
			t.Errorf("the heap grew from %d to %d bytes, and the goroutines from %d to %d", first, heap, before+serving, goroutines)
		}
	}
	shutDown()
	if err := <-stopped; err != nil {
		t.Error(err)
	}
	if _, goroutines := settled(before); goroutines > before {
		t.Errorf("%d goroutines are left of %d", goroutines, before)
	}
}
