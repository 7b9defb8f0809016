package proc

import "github.com/metappl/metappl/internal/vec"

var zero, one, half = []float64{0}, []float64{1}, []float64{0.5}

// ColumnPartial returns the derivative in argument k for each row, given the
// operands and the values y. The result is an operand, y, or stored in buffer,
// which is as long as y; it may have one element for all rows.
func (p *Proc) ColumnPartial(buffer []float64, k int, a, b, y []float64) []float64 {
	own, other := a, b
	if k == 1 {
		own, other = b, a
	}
	switch {
	case p == Add, p == Sub && k == 0:
		return one
	case p == Sub, p == Neg:
		buffer[0] = -1
		return buffer[:1]
	case p == Mul:
		return other
	case p == Exp:
		return y
	case p == Square:
		vec.Add(buffer, a, a)
	case p == Log:
		vec.Div(buffer, one, a)
	case p == Sqrt:
		vec.Div(buffer, half, y)
		vec.Select(buffer, y, zero, buffer, y) // as overRoot does
	case p == Div && k == 0:
		buffer = buffer[:len(b)]
		vec.Div(buffer, one, b)
	case p == Div:
		vec.Div(buffer, y, b)
		vec.Neg(buffer, buffer)
	case p == Sigmoid:
		vec.Sub(buffer, one, y)
		vec.Mul(buffer, buffer, y)
	case p == Tanh:
		vec.Mul(buffer, y, y)
		vec.Sub(buffer, one, buffer)
	case p == LogAddExp:
		vec.Sub(buffer, own, y)
		vec.Exp(buffer, buffer)
	default:
		for i := range buffer {
			da, db := p.Partials(At(a, i), At(b, i), y[i])
			if buffer[i] = da; k == 1 {
				buffer[i] = db
			}
		}
	}
	return buffer
}
