package masked

// relation is what one token is to another. Each has a learned bias on the
// attention between them, which does the work of variable names in plain text.
type relation uint8

const (
	later relation = iota
	earlier
	ancestor
	descendant
	samePlate
	sibling  // they have a random parent in common
	coparent // they have a random child in common
	parent   // a random line, with only computations between
	child
	self
	argument                 // the first; the next two follow
	user      = argument + 3 // likewise
	relations = user + 3
)

type tokenSet [maxTokens / 64]uint64

func (s *tokenSet) add(i int)      { s[i/64] |= 1 << (i % 64) }
func (s *tokenSet) has(i int) bool { return s[i/64]>>(i%64)&1 != 0 }

func (s *tokenSet) join(other *tokenSet) {
	for w := range s {
		s[w] |= other[w]
	}
}

// meets reports whether the sets share one of the first n tokens.
func (s *tokenSet) meets(other *tokenSet, n int) bool {
	for w := range (n + 63) / 64 {
		if s[w]&other[w] != 0 {
			return true
		}
	}
	return false
}

func (t *text) relate() {
	n := len(t.tokens)
	family := make([]struct{ ancestors, parents, children tokenSet }, n)
	for i, tok := range t.tokens {
		own := &family[i]
		for _, arg := range tok.args {
			if arg < 0 {
				continue
			}
			own.ancestors.add(arg)
			own.ancestors.join(&family[arg].ancestors)
			if random(t.node(arg)) {
				own.parents.add(arg)
			} else {
				own.parents.join(&family[arg].parents)
			}
		}
		for j := range i {
			if own.parents.has(j) && t.node(i).Scores() {
				family[j].children.add(i)
			}
		}
	}
	t.relations = make([]relation, n*n)
	for i, tok := range t.tokens {
		set := func(j int, back, forth relation) { t.relations[i*n+j], t.relations[j*n+i] = back, forth }
		for j := range i {
			switch a, b := &family[i], &family[j]; {
			case b.children.has(i):
				set(j, parent, child)
			case a.ancestors.has(j):
				set(j, ancestor, descendant)
			case a.children.meets(&b.children, n):
				set(j, coparent, coparent)
			case tok.plate >= 0 && tok.plate == t.tokens[j].plate:
				set(j, samePlate, samePlate)
			case a.parents.meets(&b.parents, n):
				set(j, sibling, sibling)
			default:
				set(j, earlier, later)
			}
		}
		for k, arg := range tok.args {
			if arg >= 0 {
				set(arg, argument+relation(min(k, 2)), user+relation(min(k, 2)))
			}
		}
		set(i, self, self)
	}
}
