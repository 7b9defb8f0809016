package dist

// Flat is the improper density that is 1 on the whole real line.
const Flat Family = 24

func init() {
	define(Flat, law{
		name: "flat", improper: true, concave: true, lo: negInf, hi: inf, logProb: flatLogProb, grad: flatGrad,
	})
}

func flatLogProb(_, _, _, _ float64) float64 { return 0 }

func flatGrad(_, _, _, _ float64) (_, _, _, _ float64) { return 0, 0, 0, 0 }
