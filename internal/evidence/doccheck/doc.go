// Package doccheck has only tests, which keep the manual true: its Go samples
// compile, its whole programs print what their pages say, and its links lead
// somewhere.
package doccheck
