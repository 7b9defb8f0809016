package dist

// HalfFlat is the improper density that is 1 from 0 up.
const HalfFlat Family = 25

func init() {
	define(HalfFlat, law{name: "halfflat", improper: true, hi: inf, logProb: flatLogProb, grad: flatGrad})
}
