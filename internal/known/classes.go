package known

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/internal/gaussian"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// Classes returns a family for each of the white-box paper's ten classes.
func Classes() []Family {
	family := func(name string, class gen.Class, solve func(*ppl.Program, *rand.Rand) (map[string]Moments, error)) Family {
		return Family{name, func(r *rand.Rand) (c Case, err error) {
			if c.Program, err = class.Sample(r); err == nil {
				c.Answer, err = solve(c.Program, r)
			}
			return c, err
		}}
	}
	return []Family{
		family("gauss", gen.Gauss(), byAlgebra), family("hierl", gen.Hierl(), byAlgebra), family("hierd", gen.Hierd(), byAlgebra),
		family("milky", gen.Milky(), byAlgebra), family("milkyo", gen.Milkyo(), byAlgebra), family("cluster", gen.Cluster(), byAssignments),
		family("rb", gen.RB(), byForce), family("ext1", gen.Ext1(), byForce), family("ext2", gen.Ext2(), byForce), family("mulmod", gen.Mulmod(), byForce),
	}
}

func byAlgebra(p *ppl.Program, _ *rand.Rand) (map[string]Moments, error) {
	exact, err := gaussian.Solve(p)
	if err != nil {
		return nil, err
	}
	answer := map[string]Moments{}
	for i, name := range exact.Names {
		answer[name] = Moments{exact.Mean[i], exact.SD(i)}
	}
	return answer, nil
}

// byAssignments solves a cluster program, which is linear-Gaussian given the signs
// of t1 to t5. Given its sign, each of those is half normal with scale 10.
func byAssignments(p *ppl.Program, _ *rand.Rand) (map[string]Moments, error) {
	parts, logWeights := map[string][]Moments{}, []float64(nil)
	for bits := range 32 {
		signs := map[string]float64{}
		for i := range 5 {
			name, sign := fmt.Sprint("t", i+1), float64(bits>>i&1*2-1)
			signs[name] = sign
			parts[name] = append(parts[name], Moments{sign * 10 * math.Sqrt(2/math.Pi), 10 * math.Sqrt(1-2/math.Pi)})
		}
		assigned, err := p.Condition(signs)
		if err != nil {
			return nil, err
		}
		exact, err := gaussian.Solve(assigned)
		if err != nil {
			return nil, err
		}
		for i, name := range exact.Names {
			parts[name] = append(parts[name], Moments{exact.Mean[i], exact.SD(i)})
		}
		logWeights = append(logWeights, exact.LogEvidence)
	}
	answer := map[string]Moments{}
	for name, part := range parts {
		answer[name] = mixed(part, logWeights)
	}
	return answer, nil
}

// ErrTooHard means that brute force could not solve a program.
var ErrTooHard = errors.New("likelihood weighting found too few effective draws")

// byForce pools runs of likelihood weighting until they are worth 4,000 draws. It
// settles for 400 after a hundred million.
func byForce(p *ppl.Program, r *rand.Rand) (map[string]Moments, error) {
	const samples, mostRuns = 100_000, 1000
	parts, logWeights := map[string][]Moments{}, []float64(nil)
	var sum, squares float64
	for len(logWeights) < mostRuns && !(sum*sum > 4000*squares) {
		d, err := sampler.Importance(context.Background(), p, sampler.ImportanceConfig{Samples: samples, Seed: r.Uint64(), Workers: 1})
		if err != nil {
			return nil, err
		}
		logEvidence, _ := d.LogEvidence()
		logWeights = append(logWeights, logEvidence)
		weight := math.Exp(logEvidence)
		sum, squares = sum+weight, squares+weight*weight/d.ESS()
		for _, name := range p.Latents() {
			v, err := d.Var(name)
			if err != nil {
				return nil, err
			}
			parts[name] = append(parts[name], Moments{v.Mean(), v.SD()})
		}
	}
	if !(sum*sum > 400*squares) {
		return nil, errors.WithStack(ErrTooHard)
	}
	answer := map[string]Moments{}
	for name, part := range parts {
		answer[name] = mixed(part, logWeights)
	}
	return answer, nil
}
