#!/bin/sh
# Unpacks the source of the last release, from git, into the folder that is named.
# The check of the Go names and the upgrade tests both compare with it.
set -eu

release=9bbc190c42e4d730e0492c7cefe87fed2b818744
folder=${1:?usage: release-source.sh FOLDER}
checkout=$(dirname "$0")/..

if ! git -C "$checkout" cat-file -e "$release^{commit}"; then
	echo "The release commit $release is not in this checkout." >&2
	echo "hint: a shallow clone lacks it. Run \`git fetch --unshallow\`, or clone with the whole history" >&2
	exit 1
fi
mkdir -p "$folder"
git -C "$checkout" archive "$release" | tar -xf - -C "$folder"
