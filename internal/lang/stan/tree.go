package stan

import (
	"strings"

	"github.com/metappl/metappl/internal/fault"
)

// base is a type without its array dimensions.
type base uint8

const (
	voidBase base = iota
	intBase
	realBase
	vectorBase
	rowVectorBase
	matrixBase
	functionBase
)

var baseNames = [...]string{"void", "int", "real", "vector", "row_vector", "matrix", "a function"}

// typ is a type without sizes or constraints.
type typ struct {
	base base
	dims int
}

var (
	voidType, intType, realType           = typ{base: voidBase}, typ{base: intBase}, typ{base: realBase}
	vectorType, rowVectorType, matrixType = typ{base: vectorBase}, typ{base: rowVectorBase}, typ{base: matrixBase}
	intsType, realsType                   = typ{intBase, 1}, typ{realBase, 1}
)

func (t typ) String() string {
	if t.dims == 0 {
		return baseNames[t.base]
	}
	return "array[" + strings.Repeat(",", t.dims-1) + "] " + baseNames[t.base]
}

// rank returns the number of indices that name one number.
func (t typ) rank() int {
	switch t.base {
	case vectorBase, rowVectorBase:
		return t.dims + 1
	case matrixBase:
		return t.dims + 2
	}
	return t.dims
}

func (t typ) isScalar() bool { return t == intType || t == realType }

// isLinear reports whether t is a vector, a row vector or a matrix.
func (t typ) isLinear() bool { return t.dims == 0 && t.rank() > 0 }

// promoted returns t with reals in place of integers.
func (t typ) promoted() typ {
	if t.base == intBase {
		t.base = realBase
	}
	return t
}

// takes reports whether a value of another type can be assigned to a t.
func (t typ) takes(value typ) bool { return t == value || t == value.promoted() }

type exprKind uint8

const (
	numberExpr   exprKind = iota // value
	nameExpr                     // name
	callExpr                     // name(args), or an operator that has that name
	logicExpr                    // args[0] && args[1], or ||
	choiceExpr                   // args[0] ? args[1] : args[2]
	indexExpr                    // args[0][indices]
	arrayExpr                    // {args}
	rowExpr                      // [args]
	stringExpr                   // name, in a print or a reject
	functionExpr                 // a nameExpr that the checker found to name a function
)

// expr is an expression. The checker fills in the fields from typ on.
type expr struct {
	kind    exprKind
	pos     fault.Pos
	name    string
	value   float64
	args    []*expr
	indices []index
	// bar means that a | follows the first argument.
	bar bool
	// unnormalised means that it was written as an _lupdf or _lupmf.
	unnormalised bool
	// height is that of the tree below.
	height int

	typ typ
	// varies means that the value has a derivative in the parameters.
	varies bool
	// place numbers the calls and choices of a function, or of the blocks.
	place    int
	variable *declaration
	// A call has one of function and builtin.
	function *function
	builtin  *builtin
}

// index is one index, or a range whose ends may be nil.
type index struct {
	from, to *expr
	isRange  bool
}

func (i index) single() bool { return !i.isRange && i.from.typ == intType }

// walk calls visit on e, which may be nil, and on all the expressions in it.
func (e *expr) walk(visit func(*expr)) {
	if e == nil {
		return
	}
	visit(e)
	for _, arg := range e.args {
		arg.walk(visit)
	}
	for _, i := range e.indices {
		i.from.walk(visit)
		i.to.walk(visit)
	}
}

// root returns what e indexes, or else e.
func (e *expr) root() *expr {
	for e.kind == indexExpr {
		e = e.args[0]
	}
	return e
}

type stmtKind uint8

const (
	blockStmt    stmtKind = iota // { body }
	declareStmt                  // declared, with value unless that is nil
	assignStmt                   // target = value. A compound assignment has its operator in value.
	callStmt                     // value
	tildeStmt                    // value is the call of the density, and truncation may be set
	targetStmt                   // target += value
	jacobianStmt                 // jacobian += value
	ifStmt                       // if (value) body[0] else body[1], which may be absent
	whileStmt                    // while (value) body[0]
	forStmt                      // for (declared in value : target) body[0], or over value if target is nil
	breakStmt
	continueStmt
	returnStmt // value may be nil
	printStmt  // value.args
	rejectStmt // value.args
)

type stmt struct {
	kind          stmtKind
	pos           fault.Pos
	target, value *expr
	body          []*stmt
	declared      *declaration
	truncation    *truncation
	compound      bool // whether an assignment is
	place         int
}

// truncation is T[lower, upper]. The checker adds the calls of the tails that it needs.
type truncation struct{ lower, upper, below, above *expr }

// block says where a statement or a declaration stands.
type block uint8

const (
	functionsBlock block = iota
	dataBlock
	transformedDataBlock
	parametersBlock
	transformedParametersBlock
	modelBlock
	generatedBlock
	blockCount
)

var blockNames = [blockCount]string{
	"functions", "data", "transformed data", "parameters", "transformed parameters", "model", "generated quantities",
}

// declaration is a variable, an argument or a loop's counter.
type declaration struct {
	name string
	pos  fault.Pos
	typ  typ
	// keyword is the type as written, such as "simplex".
	keyword string
	// sizes has those of the array, and then those of its elements.
	sizes                            []*expr
	lower, upper, offset, multiplier *expr

	block block
	// top means that it is a variable of its block, and not local.
	top, readOnly, dataOnly bool
	slot, place             int
	// read means that something reads data other than as the outcome of a density,
	// and outside generated quantities.
	read bool
}

// constrained reports whether the type is more than a shape and bounds.
func (d *declaration) constrained() bool { return d.keyword != baseNames[d.typ.base] }

// function is a user's function, or one of the library.
type function struct {
	name   string
	pos    fault.Pos
	result typ
	params []*declaration
	body   *stmt // nil in a forward declaration
	// height is the most that its statements and expressions nest.
	height, slots int
	library       bool
}

// walk calls visit on each statement of a list, nested ones included.
func walk(list []*stmt, visit func(*stmt)) {
	for _, s := range list {
		visit(s)
		walk(s.body, visit)
	}
}

func invalid(pos fault.Pos, format string, args ...any) {
	fault.Throw(pos.Errorf(fault.ErrModel, format, args...))
}

func unsupported(pos fault.Pos, format string, args ...any) {
	fault.Throw(pos.Errorf(fault.ErrUnsupported, format+" is not supported", args...))
}
