package stan

import (
	"slices"
	"strings"
)

// A signature is written "m v|w -> m". The letters are i for int, r for real, v for vector, w for
// row_vector and m for matrix, and each [] adds an array dimension. The result = is the type of
// the first argument. Semicolons part signatures, of which the first that fits is taken.
type signature struct {
	params [][]typ
	result typ
	same   bool
}

// classes abbreviates the sets of types that many functions take.
var classes = map[string]string{
	"R": "i|r|v|w|i[]|r[]", "I": "i|i[]", "V": "v|w|v[]|w[]", "x": "v|w", "L": "v|w|m", "C": "r[]|v|w|m", "S": "r[]|v|w",
}

func parseTypes(text string) (types []typ) {
	for _, word := range strings.Split(text, "|") {
		if class, ok := classes[word]; ok {
			types = append(types, parseTypes(class)...)
		} else {
			types = append(types, typ{base(strings.IndexByte("-irvwm", word[0])), len(word) / 2})
		}
	}
	return types
}

func parseSignatures(text string) (all []signature) {
	for _, one := range strings.Split(text, ";") {
		params, result, _ := strings.Cut(one, "->")
		result = strings.TrimSpace(result)
		s := signature{same: result == "="}
		if !s.same {
			s.result = parseTypes(result)[0]
		}
		for _, param := range strings.Fields(params) {
			s.params = append(s.params, parseTypes(param))
		}
		all = append(all, s)
	}
	return all
}

// match returns the type of a call, and whether it needs no promotion.
func (b *builtin) match(args []typ) (result typ, exact, ok bool) {
	if b.rule != nil {
		if result, ok := b.rule(args); ok {
			return result, true, true
		}
	}
	if b.signatures == "" {
		return voidType, false, false
	}
	b.parse.Do(func() { b.parsed = parseSignatures(b.signatures) })
	promotes := func(allowed []typ, t typ) bool {
		return slices.Contains(allowed, t) || slices.Contains(allowed, t.promoted())
	}
	for _, s := range b.parsed {
		if !slices.EqualFunc(s.params, args, promotes) {
			continue
		}
		result = s.result
		if s.same {
			result = args[0].promoted()
		}
		return result, slices.EqualFunc(s.params, args, slices.Contains), true
	}
	return voidType, false, false
}

// A rule gives the type of a call of a function that takes containers of any depth.
type rule func(args []typ) (typ, bool)

// mapping is the rule of a function of so many reals that goes by element. An argument
// is a number, or a container like the others, or an array of integers of their rank.
func mapping(arity int) rule {
	return func(args []typ) (typ, bool) {
		result := intType
		for _, t := range args {
			switch {
			case t.isScalar() || t == result:
			case result.isScalar() || result.base == intBase && result.dims == t.rank():
				result = t
			case t.base != intBase || t.dims != result.rank():
				return voidType, false
			}
		}
		return result.promoted(), len(args) == arity
	}
}

// keeping is the rule of a function whose result has the type of its one argument.
func keeping(args []typ) (typ, bool) {
	if len(args) != 1 {
		return voidType, false
	}
	return args[0], true
}

// ofAny is the rule of a function of one argument of any type.
func ofAny(result typ) rule { return func(args []typ) (typ, bool) { return result, len(args) == 1 } }

// slicing is the rule of a function of an array or a vector, and so many integers.
func slicing(integers int) rule {
	return func(args []typ) (typ, bool) {
		if len(args) != 1+integers || !allInts(args[1:]) {
			return voidType, false
		}
		return args[0], args[0].dims > 0 || args[0].rank() == 1
	}
}

func allInts(types []typ) bool {
	return !slices.ContainsFunc(types, func(t typ) bool { return t != intType })
}

func repeating(args []typ) (typ, bool) {
	if len(args) < 2 || len(args) > 4 {
		return voidType, false
	}
	return typ{args[0].base, args[0].dims + len(args) - 1}, allInts(args[1:])
}

func appending(args []typ) (typ, bool) {
	if len(args) != 2 || args[0].dims == 0 || args[0].promoted() != args[1].promoted() {
		return voidType, false
	}
	return typ{max(args[0].base, args[1].base), args[0].dims}, true
}

func flattening(args []typ) (typ, bool) {
	if len(args) != 1 {
		return voidType, false
	}
	return typ{min(args[0].base, realBase), 1}, args[0].isLinear() || args[0].dims > 0 && args[0].base <= realBase
}

func truncating(args []typ) (typ, bool) {
	if len(args) != 1 {
		return voidType, false
	}
	return typ{intBase, args[0].dims}, args[0].base <= realBase
}
