package text

import (
	"encoding/json"
	"math"
)

// JSONNumber is a float64 that marshals as null when it is NaN or infinite,
// which JSON cannot spell.
type JSONNumber float64

// MarshalJSON implements json.Marshaler.
func (x JSONNumber) MarshalJSON() ([]byte, error) {
	if !(math.Abs(float64(x)) <= math.MaxFloat64) {
		return []byte("null"), nil
	}
	return json.Marshal(float64(x))
}
