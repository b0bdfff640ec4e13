// Package failpoint marks the moments at which the crash tests kill berth.
// Without the failpoint build tag it does nothing.
package failpoint
