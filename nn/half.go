package nn

import "math"

// toHalf rounds x to the nearest IEEE 754 binary16 value, ties to even. What is
// too large, or NaN, becomes infinite.
func toHalf(x float32) uint16 {
	bits := math.Float32bits(x)
	sign := uint16(bits>>16) & 0x8000
	bits &^= 1 << 31
	switch size := float64(math.Float32frombits(bits)); {
	case size < 0x1p-14:
		return sign | uint16(math.RoundToEven(size*0x1p24))
	case size < 0x1p16:
		// Rebias the exponent and drop 13 bits. A carry moves into the exponent.
		return sign | uint16((bits-(127-15)<<23+0xfff+bits>>13&1)>>13)
	}
	return sign | 0x7c00
}

func fromHalf(h uint16) float32 {
	sign, size := uint32(h&0x8000)<<16, uint32(h&0x7fff)
	switch {
	case size < 0x400:
		return math.Float32frombits(sign | math.Float32bits(float32(size)*0x1p-24))
	case size < 0x7c00:
		return math.Float32frombits(sign | (size<<13 + (127-15)<<23))
	}
	return math.Float32frombits(sign | 0x7f800000 | size<<13)
}
