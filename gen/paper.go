package gen

import (
	"strconv"

	"github.com/metappl/metappl/internal/running/proc"
)

// Gauss is the class of one normal latent, z1, observed through an affine map.
func Gauss() Class {
	return scripted(2, func(s *script) {
		mz, vz := s.uniform("m_z", -5, 5), s.variance("v_z", 0, 20)
		c1, c2 := s.uniform("c1", -3, 3), s.uniform("c2", -10, 10)
		vx := s.variance("v_x", 0.5, 10)
		z2 := s.call("z2", proc.Mul, s.sample("z1", mz, vz), c1)
		s.observe(s.call("z3", proc.Add, z2, c2), vx, 1)
	})
}

// Hierl is the class of hierarchical models with a group mean, g, and two
// members, t1 and t2, each observed once.
func Hierl() Class {
	return scripted(0, func(s *script) {
		mg, vg := s.uniform("m_g", -5, 5), s.variance("v_g", 0, 50)
		vt1, vt2 := s.variance("v_t1", 0, 10), s.variance("v_t2", 0, 10)
		vx1, vx2 := s.variance("v_x1", 0.5, 10), s.variance("v_x2", 0.5, 10)
		g := s.sample("g", mg, vg)
		t1, t2 := s.sample("t1", g, vt1), s.sample("t2", g, vt2)
		s.observe(t1, vx1, 1)
		s.observe(t2, vx2, 1)
	})
}

// Hierd is the class of multi-level regressions with intercepts a1 and a2 around
// a0, and a shared slope b.
func Hierd() Class {
	return scripted(2, func(s *script) {
		ma0, va0 := s.uniform("m_a0", -10, 10), s.variance("v_a0", 0, 100)
		va1, va2 := s.variance("v_a1", 0, 10), s.variance("v_a2", 0, 10)
		mb, vb := s.uniform("m_b", -5, 5), s.variance("v_b", 0, 10)
		d1, d2 := s.uniform("d1", -5, 5), s.uniform("d2", -5, 5)
		vx1, vx2 := s.variance("v_x1", 0.5, 10), s.variance("v_x2", 0.5, 10)
		a0 := s.sample("a0", ma0, va0)
		a1, a2 := s.sample("a1", a0, va1), s.sample("a2", a0, va2)
		b := s.sample("b", mb, vb)
		s.observe(s.call("t2", proc.Add, a1, s.call("t1", proc.Mul, b, d1)), vx1, 1)
		s.observe(s.call("t4", proc.Add, a2, s.call("t3", proc.Mul, b, d2)), vx2, 1)
	})
}

// Cluster is the class of five observations in two clusters with centres g1 and
// g2. The signs of t1 to t5 assign the observations. Its posteriors often have
// two modes.
func Cluster() Class {
	return scripted(0, func(s *script) {
		mg1, vg1 := s.uniform("m_g1", -15, 15), s.variance("v_g1", 0.5, 50)
		mg2, vg2 := s.uniform("m_g2", -15, 15), s.variance("v_g2", 0.5, 50)
		vx := s.variance("v_x", 0.5, 10)
		g1, g2 := s.sample("g1", mg1, vg1), s.sample("g2", mg2, vg2)
		zero, hundred := s.constant("zero", 0), s.constant("hund", 100)
		for i := 1; i <= 5; i++ {
			t := s.sample("t"+strconv.Itoa(i), zero, hundred)
			s.observe(s.choose("m"+strconv.Itoa(i), t, zero, g1, g2), vx, 1)
		}
	})
}

// Milky is the class of models of a galaxy's mass and two satellites, g1 and g2,
// each observed once.
func Milky() Class { return milky(1) }

// Milkyo is Milky with five observations of each satellite.
func Milkyo() Class { return milky(5) }

func milky(observations int) Class {
	return scripted(0, func(s *script) {
		m, v := s.uniform("m_mass", -10, 10), s.variance("v_mass", 0, 30)
		c1, vg1 := s.uniform("c1", -2, 2), s.variance("v_g1", 0, 10)
		c2, vg2 := s.uniform("c2", -5, 5), s.variance("v_g2", 0, 10)
		vx1, vx2 := s.variance("v_x1", 0.5, 10), s.variance("v_x2", 0.5, 10)
		mass := s.sample("mass", m, v)
		g1 := s.sample("g1", s.call("mass1", proc.Mul, mass, c1), vg1)
		g2 := s.sample("g2", s.call("mass2", proc.Add, mass, c2), vg2)
		s.observe(g1, vx1, observations)
		s.observe(g2, vx2, observations)
	})
}

// RB is the class of two latents, z1 and z2, observed through the Rosenbrock
// function.
func RB() Class {
	return scripted(1.5, func(s *script) {
		m1, v1 := s.uniform("m_z1", -8, 8), s.variance("v_z1", 0, 5)
		m2, v2 := s.uniform("m_z2", -8, 8), s.variance("v_z2", 0, 5)
		vx := s.variance("v_x", 0.5, 10)
		z1, z2 := s.sample("z1", m1, v1), s.sample("z2", m2, v2)
		s.observe(s.call("r", proc.Rosenbrock, z1, z2), vx, 1)
	})
}
