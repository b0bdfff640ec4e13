//go:build !failpoint

// Package failpoint marks the moments at which the crash tests kill berth.
// Without the failpoint build tag it does nothing.
package failpoint

// Reach marks one such moment.
func Reach(string) {}
