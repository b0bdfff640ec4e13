#!/bin/sh
# Fetches the jars that each POM in scripts/maven names, by the machine's Maven settings. It installs nothing.
# NAME.xml fills .tools/maven/NAME, with the jars in lib/, and the POM's first <version> in VERSION.
set -eu

checkout=$(cd "$(dirname "$0")/.." && pwd)
tools=$checkout/.tools

fetch() {
	pom=$1
	name=$(basename "$pom" .xml)
	folder=$tools/maven/$name
	stamp=$(cat "$0" "$pom" | cksum)
	[ "$(cat "$folder/STAMP" 2>/dev/null)" != "$stamp" ] || return 0

	echo "Fetching from Maven: $name"
	rm -rf "$folder"
	mkdir -p "$folder"
	# Maven would otherwise remember a download that failed, and not try it again that day.
	mvn --batch-mode --quiet --update-snapshots --strict-checksums --file "$pom" \
		"-Dmaven.repo.local=$tools/maven-repository" \
		org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies \
		-DincludeScope=runtime "-DoutputDirectory=$folder/lib" "-DmarkersDirectory=$folder/markers"
	sed -n 's|.*<version>\(.*\)</version>.*|\1|p' "$pom" | head -n 1 >"$folder/VERSION"
	echo "$stamp" >"$folder/STAMP"
}

for pom in "$checkout"/scripts/maven/*.xml; do
	fetch "$pom"
done
