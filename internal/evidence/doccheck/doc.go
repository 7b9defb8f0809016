// Package doccheck has only tests, which keep the manual true: its Go samples
// compile, the README's program prints what the README says, and its links lead
// somewhere.
package doccheck
