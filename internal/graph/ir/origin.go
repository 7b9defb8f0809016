package ir

// Origin lists the variables of the higher-order model that a program was
// compiled from.
type Origin struct {
	// Text is the model as the user wrote it.
	Text string
	// Choices are in the order of a run, and may repeat a label. Results have no
	// guards.
	Choices, Results []Alias
}

// Alias says where a program holds a variable of its origin.
type Alias struct {
	Label string
	// Value names the program's variable. Guard, unless it is empty, names one
	// that is 0 in the runs that lack the variable.
	Value, Guard string
}
