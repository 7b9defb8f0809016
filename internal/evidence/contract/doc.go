// Package contract has only tests. They hold the whole public API to what a
// service relies on: values are safe to share, long calls obey their context and
// ignore the number of workers, and bad arguments or files are errors.
//
// A new exported function goes in one of the tables. Methods and config fields
// are found by reflection. The tests are small enough to run with -race.
package contract
