package known

import (
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/internal/method/gaussian"
	"github.com/metappl/metappl/ppl"
)

// Classes returns a family for each of the white-box paper's ten classes.
func Classes() []Family {
	family := func(name string, class gen.Class, solve func(*ppl.Program, *rand.Rand) (map[string]Moments, error)) Family {
		return Family{name, func(r *rand.Rand) (c Case, err error) {
			c.Program, err = class.Sample(r)
			if err == nil {
				c.Answer, err = solve(c.Program, r)
			}
			return c, err
		}}
	}
	forced := func(name string, class gen.Class) Family {
		return Family{name, func(r *rand.Rand) (Case, error) {
			c, err := family(name, class, byForce).Sample(r)
			c.ByForce = true
			return c, err
		}}
	}
	return []Family{
		family("gauss", gen.Gauss(), byAlgebra), family("hierl", gen.Hierl(), byAlgebra), family("hierd", gen.Hierd(), byAlgebra),
		family("milky", gen.Milky(), byAlgebra), family("milkyo", gen.Milkyo(), byAlgebra),
		family("cluster", gen.Cluster(), byAssignments),
		forced("rb", gen.RB()), forced("ext1", gen.Ext1()), forced("ext2", gen.Ext2()),
		forced("mulmod", gen.Mulmod()),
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

// byForce spends up to a hundred million draws.
func byForce(p *ppl.Program, r *rand.Rand) (map[string]Moments, error) {
	return weighMany(p, p.Latents(), 1000, r)
}
