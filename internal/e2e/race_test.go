//go:build linux && race

package e2e

// raceDetector makes the berth under test a race build too.
const raceDetector = true
