//go:build !failpoint

package failpoint

// Reach marks one such moment.
func Reach(string) {}
