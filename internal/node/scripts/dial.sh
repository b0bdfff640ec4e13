# shellcheck shell=sh
# Tries whether this host reaches others.

# dial ADDRESS PORT... prints a line "dialed ADDRESS PORT CODE COMPLAINT" for each pair.
dial() {
	while [ $# -gt 1 ]; do
		dial_one "$1" "$2" &
		shift 2
	done
	wait
}

dial_one() {
	complaint=$(connect "$1" "$2" 2>&1 </dev/null)
	code=$?
	printf 'dialed %s %s %s %s\n' "$1" "$2" "$code" "$(printf %s "$complaint" | tr '\n' ' ')"
}

# Four seconds outlast two lost packets. BusyBox's nc may have no -z, and runs a program instead.
connect() {
	if has bash; then
		# shellcheck disable=SC2016 # for bash to expand
		LC_ALL=C timeout 4 bash --norc -c 'exec 3<>"/dev/tcp/$0/$1"' "$1" "$2"
	elif nc -h 2>&1 | grep -q -e '-z'; then
		LC_ALL=C timeout 4 nc -z -v "$1" "$2"
	else
		LC_ALL=C timeout 4 nc "$1" "$2" -e true
	fi
}
