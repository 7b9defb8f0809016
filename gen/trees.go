package gen

import (
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/ppl"
)

// Ext1 is the class of trees on z0 to z3 in which one variable is nl of its
// parent, the others are normal around theirs, and every leaf is observed. Type
// 4*(i-1)+j has nl at zi, for i from 1 to 3, in tree j:
//
//	1: z0→z1→z2→z3
//	2: z0→z1, z1→z2, z1→z3
//	3: z0→z1, z0→z2, z1→z3
//	4: z0→z1, z0→z2, z0→z3
//
// The class draws evenly from the given types, or from all twelve. If a type
// does not exist, Sample returns an error.
func Ext1(types ...int) Class {
	var all []Class
	for position := 1; position <= 3; position++ {
		for _, parents := range [][]int{{0, 1, 2}, {0, 1, 1}, {0, 0, 1}, {0, 0, 0}} {
			all = append(all, tree{parents, position, proc.NL, 20, 0.5}.class())
		}
	}
	return ofTypes("ext1", all, types)
}

// Ext2 is like Ext1, on z0 to z6. The children of z0 are z1, z2 = nl(z0) and z3.
// In types 1 to 5, those have (2,1,0), (1,2,0), (2,0,1), (1,1,1) and (3,0,0)
// children.
func Ext2(types ...int) Class {
	var all []Class
	for _, parents := range [][]int{{1, 1, 2}, {1, 2, 2}, {1, 1, 3}, {1, 2, 3}, {1, 1, 1}} {
		all = append(all, tree{append([]int{0, 0, 0}, parents...), 2, proc.NL, 10, 0}.class())
	}
	return ofTypes("ext2", all, types)
}

// Mulmod is like Ext1, on z0 to z2 and with mm, which often gives the posterior
// several modes. Its types are:
//
//	1: z0→z1, z2 = mm(z1)
//	2: z1 = mm(z0), z1→z2
//	3: z0→z1, z2 = mm(z0)
func Mulmod(types ...int) Class {
	return ofTypes("mulmod", []Class{
		tree{[]int{0, 1}, 2, proc.MM, 20, 0.5}.class(),
		tree{[]int{0, 1}, 1, proc.MM, 20, 0.5}.class(),
		tree{[]int{0, 0}, 2, proc.MM, 20, 0.5}.class(),
	}, types)
}

func ofTypes(name string, all []Class, types []int) Class {
	if len(types) == 0 {
		return Mixture(all...)
	}
	chosen := make([]Class, len(types))
	for k, t := range types {
		if t < 1 || t > len(all) {
			return ClassFunc(func(*rand.Rand) (*ppl.Program, error) {
				return nil, errors.Errorf("%s has the types 1 to %d, and no type %d", name, len(all), t)
			})
		}
		chosen[k] = all[t-1]
	}
	return Mixture(chosen...)
}

// tree is one type of program, on z0 and its descendants.
type tree struct {
	parents []int // of z1, z2 and so on
	// position is the variable that is link applied to its parent.
	position int
	link     *proc.Proc
	// A latent's sd is at most maxSD, and an observation's at least minNoise.
	maxSD, minNoise float64
}

func (t tree) class() Class {
	size := len(t.parents) + 1
	// The deepest leaves are observed first.
	var leaves []int
	depth := make([]int, size)
	for i := 1; i < size; i++ {
		depth[i] = depth[t.parents[i-1]] + 1
		if !slices.Contains(t.parents, i) {
			leaves = append(leaves, i)
		}
	}
	slices.SortStableFunc(leaves, func(a, b int) int { return depth[b] - depth[a] })

	return scripted(2, func(s *script) {
		mean := s.uniform("m_z0", -5, 5)
		variances, noises, z := make([]variable, size), make([]variable, len(leaves)), make([]variable, size)
		for i := range size {
			if i != t.position {
				variances[i] = s.variance("v_z"+strconv.Itoa(i), 0, t.maxSD)
			}
		}
		for k := range leaves {
			noises[k] = s.variance("v_x"+strconv.Itoa(k+1), t.minNoise, 10)
		}
		z[0] = s.sample("z0", mean, variances[0])
		for i := 1; i < size; i++ {
			if name, parent := "z"+strconv.Itoa(i), z[t.parents[i-1]]; i == t.position {
				z[i] = s.call(name, t.link, parent)
			} else {
				z[i] = s.sample(name, parent, variances[i])
			}
		}
		for k, leaf := range leaves {
			s.observe(z[leaf], noises[k], 1)
		}
	})
}
