package proc

import "github.com/metappl/metappl/internal/running/vec"

var zero, half, one, minusOne = []float64{0}, []float64{0.5}, []float64{1}, []float64{-1}

// ColumnPartial returns the derivative in argument k for each row, given the
// operands and the values y. The result is an operand, y, or stored in buffer,
// which is as long as y; it may have one element for all rows.
func (p *Proc) ColumnPartial(buffer []float64, k int, a, b, y []float64) []float64 {
	if d := p.vectorPartial(buffer, k, a, b, y); d != nil {
		return d
	}
	for i := range buffer {
		da, db := p.Partials(At(a, i), At(b, i), y[i])
		if buffer[i] = da; k == 1 {
			buffer[i] = db
		}
	}
	return buffer
}

// vectorPartial is ColumnPartial by kernels, or nil where there is none.
func (p *Proc) vectorPartial(buffer []float64, k int, a, b, y []float64) []float64 {
	own, other := a, b
	if k == 1 {
		own, other = b, a
	}
	switch {
	case p == Add, p == Sub && k == 0:
		return one
	case p == Sub, p == Neg:
		return minusOne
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
	case p == softplus:
		vec.Sigmoid(buffer, a)
	case p == log1p:
		vec.Add(buffer, a, one)
		vec.Div(buffer, one, buffer)
	case p == sin:
		vec.Cos(buffer, a)
	case p == cos:
		vec.Sin(buffer, a)
		vec.Neg(buffer, buffer)
	case p == Abs:
		vec.Select(buffer, zero, a, minusOne, a)
		vec.Select(buffer, a, zero, one, buffer)
	case p == maximum && k == 0:
		vec.GreaterEq(buffer, a, b)
	case p == minimum && k == 0:
		vec.GreaterEq(buffer, b, a)
	case p == maximum:
		vec.Greater(buffer, b, a)
	case p == minimum:
		vec.Greater(buffer, a, b)
	case p == Pow:
		return powColumnPartial(buffer, k, a, b, y)
	default:
		return nil
	}
	return buffer
}
