#!/bin/bash
# Runs go test with one line for each test, so that what was left out shows.
set -o pipefail
go test -count=1 -v "$@" 2>&1 | grep --line-buffered -Ev '^(=== | +--- PASS)|no test files|\[rapid\] OK'
