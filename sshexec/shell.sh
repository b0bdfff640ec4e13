# shellcheck shell=sh
# The kept shell. Its standard input is a stream of shell source, and each
# request in it is a line of the form: _serve NUMBER COMMAND ARG... &
#
# Requests run side by side, so each line of a reply is one short write that
# starts with the marker and the request's number, then a kind: "l" for a line,
# "p" for part of a long one. The last line is the marker again and the exit code.

_serve() {
	_head="$_marker $1"
	shift
	_said=$(
		exec </dev/null 2>&1
		trap 'printf "\n%s %s" "$_marker" "$?"' EXIT
		"$@"
	)$_newline
	# Most replies are short, and not worth a process.
	while [ "${#_said}" -le 3000 ]; do
		[ -n "$_said" ] || return 0
		printf '%s l %s\n' "$_head" "${_said%%"$_newline"*}"
		_said=${_said#*"$_newline"}
	done
	printf %s "$_said" | awk -v head="$_head" '{
		for (at = 1; length($0) - at >= 3000; at += 3000) {
			print head, "p", substr($0, at, 3000)
			fflush()
		}
		print head, "l", substr($0, at)
		fflush()
	}'
}

# Writes the base64 text $3 into the file $1, from block $2 on.
_receive() {
	printf '%s\n' "$3" | base64 -d | dd of="$1" bs=65536 seek="$2" conv=notrunc
}

# Lists what the shell $1 has started, parents first, but for the process $2 with its children, and what has left for
# a session of its own. A session that the program $3 has made does not count as that.
_family() {
	cat /proc/[0-9]*/stat 2>/dev/null | awk -v top="$1" -v self="$2" -v maker="($3)" '
		{ pid = pids[NR] = $1; name[pid] = $2; sub(/.*\) /, ""); parent[pid] = $2; session[pid] = $4 }
		function has_left(pid,   leader) {
			leader = session[pid]
			return leader != session[top] && !(leader in parent && name[parent[leader]] == maker)
		}
		END {
			for (n = 1; n <= NR; n++) {
				if (pids[n] == top || has_left(pids[n])) continue
				depth = 0
				for (up = pids[n]; up in parent && up != top && up != self; up = parent[up]) depth++
				if (up == top) level[depth] = level[depth] pids[n] "\n"
			}
			for (depth = 1; depth <= NR; depth++) printf "%s", level[depth]
		}'
}

# Kills the family of the kept shell $1, and then that shell.
_sweep() {
	read -r _self _ </proc/self/stat
	# shellcheck disable=SC2046 # one word a pid
	kill -s KILL $(_family "$1" "$_self") "$1" 2>/dev/null
}

# A link that is cut silently sends no end of input. Unless the next beat comes
# within $1 seconds, the shell ends itself, and its locks with it.
_beat() {
	[ -z "$_dog" ] || kill "$_dog" 2>/dev/null
	jobs >/dev/null 2>&1 # forgets the finished ones
	(
		trap 'kill $! 2>/dev/null; exit' TERM
		sleep "$1" &
		wait $!
		_sweep $$
	) </dev/null >/dev/null 2>&1 6>&- 7>&- 8>&- 9>&- &
	_dog=$!
}

_pid() { echo $$; }

# _tell_length "PATH PIPE" BYTES writes to _feed in pipe.sh, unless its pid has become another process's.
_tell_length() { [ "$(readlink "${1% *}")" = "${1#* }" ] && echo "$2" >>"${1% *}"; }

# Ends the shell when nothing is running, which spares the sweep.
_quit() {
	[ -z "$_dog" ] || kill "$_dog" 2>/dev/null
	trap - EXIT
	exit 0
}

_marker=${_marker:?}
_newline='
'
_dog=
LC_ALL=C
export LC_ALL
trap '_sweep $$' EXIT
trap exit HUP TERM PIPE
