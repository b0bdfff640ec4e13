#!/bin/sh
# Fails if a Go name outside internal/ has changed in a way that would break a user of the last release.
set -eu

apidiff=${1:?usage: apidiff.sh ABSOLUTE-PATH-OF-APIDIFF}
cd "$(dirname "$0")/.."
module=$(go list -m)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# apidiff names each internal package that it passes over, so its errors show only if it fails.
quietly() {
	"$@" 2>"$scratch/errors" || { cat "$scratch/errors" >&2 && return 1; }
}

sh scripts/release-source.sh "$scratch/release"
(cd "$scratch/release" && quietly "$apidiff" -m -w "$scratch/release.api" "$module")
quietly "$apidiff" -m -incompatible "$scratch/release.api" "$module" >"$scratch/changes"

# The number of the stored format is there to rise.
allowed='^- \./state\.Version: value changed from [0-9]+ to [0-9]+$'
if grep -Ev "$allowed" "$scratch/changes" >&2; then
	echo "These changes break Go code that was written for the last release." >&2
	echo "hint: keep the old name as it was, and add a new one beside it" >&2
	exit 1
fi
echo "The Go names outside internal/ are compatible with the last release."
