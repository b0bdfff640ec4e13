// Package e2e has only tests. They drive the real binary against the hosts of
// testenv: embedded ones for any user, and real ones for root.
package e2e
