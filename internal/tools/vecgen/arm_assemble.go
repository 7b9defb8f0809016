package main

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/mmcloughlin/avo/ir"
	"github.com/mmcloughlin/avo/pass"
	"github.com/mmcloughlin/avo/printer"
	"github.com/mmcloughlin/avo/reg"
)

// armFile collects the functions of one assembly file.
type armFile struct {
	// encodings holds the instructions that are written as words, with their registers left at 0. Their Opcode
	// becomes a comment in Arm's syntax.
	encodings map[*ir.Instruction]uint32
}

func (f *armFile) machine(g *gen) machine { return newArm(g, f) }

func (f *armFile) assemble(file *ir.File) ([]byte, error) {
	functions := file.Functions()
	data := *file
	data.Sections = slices.DeleteFunc(slices.Clone(file.Sections), func(s ir.Section) bool {
		_, isFunction := s.(*ir.Function)
		return isFunction
	})
	text, err := printer.NewGoAsm(printer.Config{Name: "vecgen"}).Print(&data)
	if err != nil {
		return nil, err
	}
	out := bytes.NewBuffer(text)
	for _, fn := range functions {
		numbers, err := allocate(fn)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", fn.Name, err)
		}
		fmt.Fprintf(out, "\n// %s\nTEXT ·%s(SB), NOSPLIT, $%d-%d\n", fn.Stub(), fn.Name, fn.FrameBytes(), fn.ArgumentBytes())
		for _, node := range fn.Nodes {
			switch node := node.(type) {
			case ir.Label:
				fmt.Fprintf(out, "%s:\n", node)
			case *ir.Instruction:
				f.print(out, node, numbers)
			}
		}
	}
	return out.Bytes(), nil
}

// print leaves out a copy of a register to itself, and a constant that nothing reads.
func (f *armFile) print(out *bytes.Buffer, i *ir.Instruction, numbers map[reg.ID]uint32) {
	var fields []uint32
	var args []any
	for _, r := range i.Registers() {
		fields, args = append(fields, numbers[r.ID()]), append(args, numbers[r.ID()])
	}
	unread := len(i.Inputs) == 0 && len(i.Outputs) == 1 && i.LiveOut[i.OutputRegisters()[0].ID()] == 0
	if unread || i.Opcode == copyFormat && fields[0] == fields[1] {
		return
	}
	text := fmt.Sprintf(i.Opcode, args...)
	word, encoded := f.encodings[i]
	if !encoded {
		fmt.Fprintf(out, "\t%s\n", text)
		return
	}
	// The result goes in bits 0 to 4, the first argument from bit 5, and any second from bit 16.
	word |= fields[len(fields)-1] | fields[0]<<5
	if len(fields) == 3 {
		word |= fields[1] << 16
	}
	fmt.Fprintf(out, "\tWORD $0x%08x // %s\n", word, text)
}

// armRegisters counts the registers of each kind that a function may use. R18 belongs to the platform.
var armRegisters = map[reg.Kind]uint32{reg.KindGP: 18, reg.KindVector: 32}

// allocate numbers a function's registers in the order of their first writes. A copy gets the number of its
// source if that is free.
func allocate(fn *ir.Function) (map[reg.ID]uint32, error) {
	for _, analyse := range []func(*ir.Function) error{pass.LabelTarget, pass.CFG, pass.Liveness} {
		if err := analyse(fn); err != nil {
			return nil, err
		}
	}
	clashes := map[reg.ID][]reg.ID{}
	for _, i := range fn.Instructions() {
		for _, written := range i.OutputRegisters() {
			for live := range i.LiveOut.OfKind(written.Kind()) {
				clashes[written.ID()], clashes[live] = append(clashes[written.ID()], live), append(clashes[live], written.ID())
			}
		}
	}
	numbers := map[reg.ID]uint32{}
	for _, i := range fn.Instructions() {
		for _, r := range i.OutputRegisters() {
			if _, done := numbers[r.ID()]; done {
				continue
			}
			var taken uint64
			for _, other := range clashes[r.ID()] {
				if n, done := numbers[other]; done {
					taken |= 1 << n
				}
			}
			n := uint32(0)
			if i.Opcode == copyFormat && taken>>numbers[i.InputRegisters()[0].ID()]&1 == 0 {
				n = numbers[i.InputRegisters()[0].ID()]
			}
			for taken>>n&1 != 0 {
				n++
			}
			if n >= armRegisters[r.Kind()] {
				return nil, errors.New("too many registers are live")
			}
			numbers[r.ID()] = n
		}
	}
	return numbers, nil
}
