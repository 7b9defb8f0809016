package masked

import (
	"math/rand/v2"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
)

// token is a line of the program: a command with its constants, or the head of
// a plate. Names are not spelt out; args points at the lines that define them.
type token struct {
	symbol int
	id     ir.ID // in the flat graph; -1 for a plate
	args   []int // -1 for a constant
	plate  int   // the token that heads its plate, or -1
	rows   int   // the n of plate(n)
}

// text is a program as a network reads it, before annotation.
type text struct {
	*listing
	tokens    []token
	relations []relation // a row for each token
	place     map[ir.ID]int
	begun     int // tokens, counting those whose arguments are still being added
}

// tokenise returns a token for every latent, for the observations outside plates
// and in a minibatch of each plate, and for what those depend on. A nil r always
// picks the same plateRows rows. Training saves time with 2 to plateRows random ones.
func (l *listing) tokenise(r *rand.Rand) (*text, error) {
	t := &text{listing: l, place: make(map[ir.ID]int, 32), tokens: make([]token, 0, 32)}
	for _, e := range l.entries {
		if e.scores == nil {
			t.add(e.id, -1)
		} else {
			t.addPlate(e.scores, r)
		}
		if t.begun > maxTokens {
			n := &l.flat.Nodes[e.id]
			return nil, n.Pos.Errorf(fault.ErrLimit, "the program passes the masked network's limit of %d tokens at %s: "+
				"each latent takes one, and so does each command outside a plate", maxTokens, n.Describe(0))
		}
	}
	t.relate()
	return t, nil
}

func (t *text) addPlate(scores [][]ir.ID, r *rand.Rand) {
	head := len(t.tokens)
	t.tokens = append(t.tokens, token{symbol: plateSymbol, id: -1, plate: head, rows: len(scores[0])})
	t.begun++
	size := plateRows
	if r != nil {
		size = 2 + r.IntN(plateRows-1)
	}
	for _, row := range minibatch(len(scores[0]), size, r) {
		for _, rows := range scores {
			t.add(rows[row], head)
		}
	}
}

// add returns a command's token, after adding it and its arguments if need be.
func (t *text) add(id ir.ID, plate int) int {
	id = t.source(id)
	n := &t.flat.Nodes[id]
	if at, ok := t.place[id]; ok {
		return at
	}
	if n.Op == ir.Const {
		return -1
	}
	t.begun++
	if t.begun > maxTokens {
		return -1
	}
	args := make([]int, len(inputs(n)))
	for k, arg := range inputs(n) {
		args[k] = t.add(arg, plate)
	}
	t.place[id] = len(t.tokens)
	t.tokens = append(t.tokens, token{symbol: symbolOf(n), id: id, args: args, plate: plate})
	return len(t.tokens) - 1
}

// node returns the command of token i, or nil for the head of a plate.
func (t *text) node(i int) *ir.Node {
	if id := t.tokens[i].id; id >= 0 {
		return &t.flat.Nodes[id]
	}
	return nil
}

// source returns the command that id is a copy of, or id.
func (t *text) source(id ir.ID) ir.ID {
	for t.flat.Nodes[id].Op == ir.Copy {
		id = t.flat.Nodes[id].Args[0]
	}
	return id
}
