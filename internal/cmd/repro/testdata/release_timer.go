// This program is built inside a checkout of the last release. It reads a model and its data sets as
// JSON, and prints the mean CPU time of Posterior on one core in milliseconds, and the answers flagged.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"runtime"
	"syscall"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/ppl"
)

func milliseconds() float64 {
	var usage syscall.Rusage
	syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return float64(usage.Utime.Nano()+usage.Stime.Nano()) / 1e6
}

func main() {
	runtime.GOMAXPROCS(1)
	var job struct {
		Text string
		Data []ppl.Data
	}
	if err := json.NewDecoder(os.Stdin).Decode(&job); err != nil {
		log.Fatal(err)
	}
	model, err := ppl.Parse(job.Text)
	if err != nil {
		log.Fatal(err)
	}
	total, flagged := 0.0, 0
	for i, data := range job.Data {
		p, err := model.Bind(data)
		if err != nil {
			log.Fatal(err)
		}
		start := milliseconds()
		if _, err := infer.Posterior(context.Background(), p, infer.Config{Seed: uint64(i), Workers: 1}); err != nil {
			flagged++
		}
		total += milliseconds() - start
	}
	fmt.Println(total/float64(len(job.Data)), flagged)
}
