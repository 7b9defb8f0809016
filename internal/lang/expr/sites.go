package expr

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/metappl/metappl/internal/fault"
)

var eventKinds = map[string]Kind{"sample": Sample, "observe": Observe, "factor": Factor}

// binding is a name in a let or def. The sites whose value it may get, one on
// each branch, share its label.
type binding struct {
	name  string
	label *label
}

// arguments returns how many an event takes besides its label.
func (k Kind) arguments() int {
	if k == Observe {
		return 2
	}
	return 1
}

func (c *compiler) event(f *form, kind Kind, at place) operand {
	mark, args := c.top, f.items[1:]
	s := &site{kind: kind}
	switch len(args) {
	case kind.arguments():
		s.label = c.defaultLabel(f, at.binding)
	case kind.arguments() + 1:
		s.label, args = c.explicitLabel(args[0]), args[1:]
	default:
		reject(f.pos, "%s takes %d argument(s) after an optional label, not %d", f.head(), kind.arguments(), len(args))
	}
	if !s.used {
		c.code.places[s.name] = f.pos
	}
	if (s.used || c.outer != nil) && s.counter < 0 {
		s.counter = c.code.counters
		c.code.counters++
	}
	s.used = true
	if kind != Factor {
		c.distribution(s, args[0])
	}
	if kind != Sample {
		s.value = c.expr(args[len(args)-1], place{})
	}
	c.fn.sites = append(c.fn.sites, s)
	return c.produce(f.pos, opEvent, mark, operand(len(c.fn.sites)-1), 0)
}

func (c *compiler) distribution(s *site, f *form) {
	p, ok := c.builtin[f.head()].ref.(*primitive)
	if !ok || p.maker == nil || c.defines(f.head()) || c.code.procs[f.head()] != nil {
		s.args = []operand{c.expr(f, place{})}
		return
	}
	checkArity(f.pos, p, len(f.items)-1)
	s.maker, s.args = p.maker, c.operands(f.items[1:])
	c.checkParams(f.pos, s.maker, s.args)
}

// checkParams rejects a distribution's constant parameters if they are invalid.
func (c *compiler) checkParams(pos fault.Pos, mk *maker, args []operand) {
	var params []float64
	complete := true
	for i, x := range args {
		values, ok := c.known(x)
		if ok && values[0].ref == nil {
			if err := mk.family.CheckParam(i, values[0].num); err != nil {
				reject(pos, "%v", err)
			}
			params = append(params, values[0].num)
			continue
		}
		complete = false
		if ok && len(args) == 1 && mk.family.Arity() < 0 {
			if v, ok := values[0].ref.(*vector); ok && v.weights != nil {
				params, complete = v.weights, true
			}
		}
	}
	if err := mk.family.Check(params); complete && err != nil {
		reject(pos, "%v", err)
	}
}

// eventFunction compiles sample, observe or factor where it is used as a value.
func (c *compiler) eventFunction(f *form, kind Kind) operand {
	call := &form{kind: listForm, pos: f.pos, items: []*form{f}}
	for i := range kind.arguments() {
		call.items = append(call.items, &form{kind: nameForm, pos: f.pos, name: "%" + strconv.Itoa(i+1)})
	}
	return c.closure(f.pos, &function{name: "this " + f.name, params: kind.arguments()}, call.items[1:], []*form{call})
}

func isResultName(name string) bool { return name == "result" || strings.HasPrefix(name, "result[") }

func (c *compiler) labelled(name string) *label {
	if c.labels[name] == nil {
		c.labels[name] = &label{name: name, counter: -1}
	}
	return c.labels[name]
}

func (c *compiler) explicitLabel(f *form) *label {
	t, ok := f.literal.ref.(text)
	if !ok {
		reject(f.pos, "there is one argument too many, or this label is not a keyword or a string")
	}
	if name := t.bare(); name == "" || isResultName(name) || strings.Contains(name, "#") {
		reject(f.pos, "a label cannot be empty, be result, or contain #")
	}
	return c.labelled(t.bare())
}

// defaultLabel names a site after its binding, with .2, .3 and so on added if
// the name is taken, or else after its position.
func (c *compiler) defaultLabel(f *form, b *binding) *label {
	if b == nil || b.name == "" || b.name == "_" || strings.Contains(b.name, "#") {
		return c.labelled(fmt.Sprintf("%s@%d:%d", f.head(), f.pos.Line, f.pos.Column))
	}
	if b.label == nil {
		name := b.name
		for c.labels[name] != nil || isResultName(name) {
			c.repeats[b.name]++
			name = b.name + "." + strconv.Itoa(c.repeats[b.name]+1)
		}
		b.label = c.labelled(name)
	}
	return b.label
}
