// Openuniverse counts the aircraft behind some radar blips. Their number is not
// known, so neither is the number of random choices.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

const radar = `
(def aircraft (inc (sample :others (poisson 2))))

; An aircraft gets its position when a blip first needs it, and keeps it.
(def position (mem (fn [id] (sample :position (normal 0 5)))))

(defn blip [seen]
  (let [source (sample (categorical (repeat aircraft 1)))]
    (observe (normal (position source) 0.5) seen)
    source))

(let [sources (map blip [-4.1 -3.6 0.4 1.6 -3.9])]
  {:aircraft aircraft :same (= (nth sources 2) (nth sources 3))})`

func main() {
	if err := run(context.Background(), os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, out io.Writer) error {
	model, err := ppl.ParseExpr(radar)
	if err != nil {
		return err
	}
	population, err := sampler.SMC(ctx, model, sampler.SMCConfig{Particles: 40_000})
	if err != nil {
		return err
	}
	if err := report(out, "SMC", population); err != nil {
		return err
	}
	chains, err := sampler.MH(ctx, model, sampler.MHConfig{Samples: 5000, Thin: 5})
	if err != nil {
		return err
	}
	return report(out, "MH", chains)
}

func report(out io.Writer, method string, draws *sampler.Draws) error {
	aircraft, err := draws.Var("result[aircraft]")
	if err != nil {
		return err
	}
	same, err := draws.Var("result[same]")
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(out, "%s: %.2f ± %.2f aircraft; the blips at 0.4 and 1.6 are of one with probability %.2f\n", method, aircraft.Mean(), aircraft.SD(), same.Mean())
	return err
}
