#!/bin/sh
# Builds static archives and their checksums into the folder $1, for the platforms named after it or for all.
set -eu
out=$1
shift
[ $# -gt 0 ] || set -- linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64
version=${VERSION:-$(git describe --tags --dirty 2>/dev/null || echo dev)}
commit=$(git rev-parse --short=12 HEAD 2>/dev/null || echo unknown)

mkdir -p "$out"
rm -rf "$out"/berth-* "$out/SHA256SUMS"
for platform; do
	name=berth-$version-${platform%/*}-${platform#*/}
	mkdir "$out/$name"
	CGO_ENABLED=0 GOOS=${platform%/*} GOARCH=${platform#*/} go build -trimpath -o "$out/$name/" \
		-ldflags "-s -w -X 'github.com/berth-cli/berth/commands.version=$version (commit $commit)'" .
	cp -R README.md docs examples "$out/$name/"
	(
		cd "$out"
		case $platform in
		windows/*) zip -qr "$name.zip" "$name" ;;
		*) tar -czf "$name.tar.gz" "$name" ;;
		esac
		rm -r "$name"
	)
done
cd "$out"
{ sha256sum berth-* 2>/dev/null || shasum -a 256 berth-*; } >SHA256SUMS
cat SHA256SUMS
