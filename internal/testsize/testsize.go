// Package testsize shrinks tests for the race detector, which runs them with -short.
package testsize

import "testing"

// Of is full, or short under -short.
func Of(full, short int) int {
	if testing.Short() {
		return short
	}
	return full
}
