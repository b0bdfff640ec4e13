# shellcheck shell=sh
# The shell of one pipe. It has shell.sh too, for _family, _sweep and _quit.
# shellcheck disable=SC2154 # berth sets _marker

# _answer ERRORS COMMAND... frames the bytes by random marks, so that neither login noise nor a cut link can pass for
# a part of them. Its input is a feeder's: a line for _tell_length, the empty line by which berth says that it
# listens, and the rest.
_answer() {
	_errors=$1
	shift
	read -r _feeder
	printf '%s\n' "" "$_marker-begin" "$_feeder"
	read -r _ || exit
	exec 3>&1 4>&"$_errors" 5<&0 </dev/null
	_said=$("$@" 2>&1)
	printf '%s\n' "$_marker-end$?" "$_said" "$_marker"
	echo "$_marker-end" >&2
}

_feed_nothing() {
	echo
	read -r _ && echo
}

# A cut link looks like the end of the input, and a command would act on the half that it has. So berth tells the
# length before the true end, and at any other the command is killed while it still waits for more.
# A word that all was sent would not do: at a cut, sshd drops what it has yet to pass on.
_feed() { : | _count_and_feed; } 6<&0 2>/dev/null

# The input is descriptor 6. The standard input is an empty pipe, which is kept as 5 for _tell_length.
_count_and_feed() {
	exec 5<&0 <&6 6>&1
	read -r _self _ </proc/self/stat
	echo "/proc/$_self/fd/5 $(readlink /proc/self/fd/5)"
	_passed=$({ tee /proc/self/fd/7 7>&1 >&6 || cat >/dev/null; } | wc -c)
	read -r _length <&5
	[ "$((_passed))" != "$_length" ] || return 0
	# The killing is left to _follow, since two that did it at once would stop each other.
	while kill -s URG "$_dog"; do sleep 1; done
	_sweep $$
}

# Runs a command whose background jobs may print on after the session has ended, and must not die of that.
_buffered() { { "$@" 2>&1 >&6 6>&- | _pass_on >&2 6>&-; } 6>&1 | _pass_on; }

_pass_on() { exec setsid sh -c 'cat || exec cat >/dev/null' 2>/dev/null; }

# Ends this shell, and what it has started, once the process $1 is gone or _feed tells of a cut.
_follow() {
	(
		_cut=
		trap '_cut=yes' URG
		trap 'kill $! 2>/dev/null; exit' TERM
		while [ -d "/proc/$1" ] && [ -z "$_cut" ]; do
			sleep 1 &
			wait $!
		done
		_kill_at_once
	) </dev/null >/dev/null 2>&1 &
	_dog=$!
}

# _within SECONDS COMMAND... is for a request. It kills all that a late command has started, as a cut does.
_within() {
	read -r _runner _ </proc/self/stat
	(
		exec </dev/null >/dev/null 2>&1 3>&- 4>&- 5<&-
		trap 'kill $! 2>/dev/null; exit' TERM
		sleep "$1" &
		wait $!
		_stop_family "$_runner"
		# shellcheck disable=SC2086 # one word a target
		kill -s KILL $_targets
	) &
	_timer=$!
	shift
	"$@"
	_code=$?
	kill "$_timer" 2>/dev/null
	return "$_code"
}

_kill_at_once() {
	_stop_family $$
	# shellcheck disable=SC2086 # one word a target
	kill -s KILL $_targets $$
}

# Stops what the shell $1 has started, and sets _targets to those processes and their groups, which hold their orphans.
# All are stopped before any is killed, or one that was born meanwhile would see its input end.
# Children come before their parents, since the kernel wakes a process group that has lost its parent,
# and since the pipe's shell sweeps once its own children are gone.
# shellcheck disable=SC2086 # one word a pid
_stop_family() {
	trap '' HUP TERM
	read -r _self _ </proc/self/stat
	_stopped=' ' _targets='' _rounds=0
	# One that is not ours to stop could have children for ever.
	while [ "$_rounds" -lt 100 ]; do
		_rounds=$((_rounds + 1)) _is_whole=yes
		! _any_runs $_stopped || _is_whole=
		for _next in $(_family "$1" "$_self" su); do
			case $_stopped in *" $_next "*) continue ;; esac
			kill -s STOP "$_next" "-$_next"
			_stopped=" $_next$_stopped" _targets="$_next -$_next $_targets" _is_whole=
		done
		[ -z "$_is_whole" ] || break
	done
}

# A process that is told to stop in the middle of a fork finishes that first.
_any_runs() {
	for _one; do
		read -r _stat <"/proc/$_one/stat" || continue
		case ${_stat##*') '} in [RD]*) return 0 ;; esac
	done 2>/dev/null
	return 1
}
