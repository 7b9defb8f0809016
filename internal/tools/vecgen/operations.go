package main

// An operation is a vector instruction that every instruction set has.
type operation struct {
	// x86 is the mnemonic, less the letter for the size of a lane.
	x86 string
	// arm is the mnemonic in Arm's own syntax, and encoding the instruction on 128 bits with its size and
	// registers left at 0. Go's assembler lacks most of them.
	arm      string
	encoding uint32
	lanes    laneKind
}

// A laneKind says how an instruction divides its registers.
type laneKind uint8

const (
	floats   laneKind = iota // as wide as an element
	integers                 // as wide as an element
	bitwise
	singles // 32 bits, whatever the element
	doubles // 64 bits, whatever the element
)

var (
	opAdd        = operation{"VADDP", "fadd", 0x4e20d400, floats}
	opSub        = operation{"VSUBP", "fsub", 0x4ea0d400, floats}
	opMul        = operation{"VMULP", "fmul", 0x6e20dc00, floats}
	opDiv        = operation{"VDIVP", "fdiv", 0x6e20fc00, floats}
	opSqrt       = operation{"VSQRTP", "fsqrt", 0x6ea1f800, floats}
	opMin        = operation{"VMINP", "fmin", 0x4ea0f400, floats}
	opMax        = operation{"VMAXP", "fmax", 0x4e20f400, floats}
	opMaxNumber  = operation{"VMAXP", "fmaxnm", 0x4e20c400, floats}
	opAddProduct = operation{"VFMADD231P", "fmla", 0x4e20cc00, floats}
	opSubProduct = operation{"VFNMADD231P", "fmls", 0x4ea0cc00, floats}
	opFromInt32  = operation{"VCVTDQ2P", "scvtf", 0x4e21d800, floats}

	opAnd = operation{"VANDPS", "and", 0x4e201c00, bitwise}
	opOr  = operation{"VORPS", "orr", 0x4ea01c00, bitwise}
	opXor = operation{"VXORPS", "eor", 0x6e201c00, bitwise}

	opAddInt           = operation{"VPADD", "add", 0x4e208400, integers}
	opSubInt           = operation{"VPSUB", "sub", 0x6e208400, integers}
	opShiftLeft        = operation{"VPSLL", "shl", 0x4f005400, integers}
	opShiftRight       = operation{"VPSRL", "ushr", 0x6f000400, integers}
	opShiftRightSigned = operation{"VPSRA", "sshr", 0x4f000400, integers}

	// These interleave the lanes from one half of each 16 bytes.
	opLowSingles  = operation{"VUNPCKLPS", "zip1", 0x4e003800, singles}
	opHighSingles = operation{"VUNPCKHPS", "zip2", 0x4e007800, singles}
	opLowDoubles  = operation{"VUNPCKLPD", "zip1", 0x4e003800, doubles}
	opHighDoubles = operation{"VUNPCKHPD", "zip2", 0x4e007800, doubles}
)

// accumulates reports whether the instruction also reads its result.
func (op operation) accumulates() bool {
	return op == opAddProduct || op == opSubProduct || op == opSelect
}
