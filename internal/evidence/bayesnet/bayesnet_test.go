package bayesnet

import (
	"math"
	"math/rand/v2"
	"testing"
)

func TestPosteriorMatchesExactFractions(t *testing.T) {
	for _, c := range []struct {
		net               Network
		evidence          Evidence
		name              string
		probability, want float64
	}{
		{Sprinkler(), Evidence{0b1000, 0b1000}, "cloudy", 0.6471, 414.0 / 719},
		{Sprinkler(), Evidence{0b1010, 0b1010}, "rain", 0.2781, 0.320388},
		{Burglary(), Evidence{0b11000, 0b11000}, "burglary", 0.0020841, 0.284172},
	} {
		p, got := c.net.Probability(c.evidence), c.net.Posterior(c.evidence)[c.name]
		if math.Abs(p-c.probability) > 1e-8 || math.Abs(got-c.want) > 1e-6 {
			t.Errorf("%s: P(evidence) = %v and P(%s) = %v, want %v and %v", c.net.Name, p, c.name, got, c.probability, c.want)
		}
	}
}

func TestProgramsHaveTheNetworksDensity(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for _, n := range append(Paper(), Sprinkler(), Burglary()) {
		program, err := n.Program()
		if err != nil {
			t.Fatal(err)
		}
		for range 10 {
			all := n.Reveal(n.Sample(r), len(n.Nodes), r)
			got, err := program.LogDensity(n.Named(all))
			if want := math.Log(n.Probability(all)); err != nil || math.Abs(got-want) > 1e-9 {
				t.Fatalf("%s: log density %v, %v; want %v", n.Name, got, err, want)
			}
		}
	}
}
