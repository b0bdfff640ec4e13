# shellcheck shell=sh
# Starts, awaits and stops the current instance.
# shellcheck disable=SC2154 # see common.sh

# start_instance ROOT ID RECORD launches the instance unless it runs, or is being started, already.
start_instance() {
	need "$1" "$2"
	marked "$dir" "$i_mark" || die "$dir is missing, or is not this instance's"
	put_instance "$@"
	! is_stopping || end_instance "$1" "$2" keep-enabled || exit
	[ -z "$i_unit" ] || systemctl -q enable "$i_unit" || exit
	look
	case $p_state in up | starting) return 0 ;; esac
	check_data
	# What a dead instance left behind may hold its ports.
	[ "$p_state" = none ] || end_instance "$1" "$2" keep-enabled || exit
	if held=$(squatters); then
		printf '%s\n' "$held" | awk '
			!seen[$2]++ { print "port " $2 " is held by " ($3 ? "pid " $3 ", " $5 : "a process of another user") }'
		exit 1
	fi
	if [ -n "$i_unit" ]; then
		rm -f "$meta/launch"
		systemctl start "$i_unit"
	else
		launch_apart
	fi
}

# await_ready ROOT ID SECONDS ends with 0 when the instance is ready, and otherwise prints why not.
await_ready() {
	patience=$3
	need "$1" "$2"
	tick
	began=$now pause=2 down=0 alone=
	while look; do
		answer=1
		if [ "$p_state" = up ]; then
			why=$(ready "$(tree_listeners)" 2>&1)
			answer=$?
		fi
		[ "$answer" != 0 ] || ! has_lasted || break
		tick
		[ "$answer" != 75 ] || report_loading "$patience"
		check_progress "$patience"
		[ "$pause" -ge 20 ] || pause=$((pause + pause / 2))
		nap_after $((now - began))
	done
	# What a launcher left behind, with no pidfile to name it, is known from now on by its own identity.
	[ "$p_exit" != 0 ] || [ -n "$i_pidfile" ] || echo "main $p_main $p_start $p_main" >>"$meta/launch"
	say_ready
	note_data "$1" "$2"
}

# Sleeps for $pause, or for a tenth of the wait $1 so far, up to a second. All are in hundredths.
# Each look takes a dozen processes, and the processor from the service that it waits for.
nap_after() {
	length=$(($1 / 10 > pause ? $1 / 10 : pause))
	if [ "$length" -ge 100 ]; then nap 1; else nap "0.$((length / 10))$((length % 10))"; fi
}

# give_up ROOT ID SECONDS WHY ends a wait in which berth's own part of the probe has not passed.
give_up() {
	patience=$3 last_answer=$4
	need "$1" "$2"
	look
	fail_start "it was not ready within $patience s: $last_answer"
}

# The time of a load is berth's to judge, so it gets the word within two seconds, and before the start's $1 are over.
report_loading() {
	[ $((now - began)) -ge 200 ] || [ $((now - began)) -ge $(($1 * 100)) ] || return 0
	printf '%s\n' "${why:-it is loading}" | redact | tail -n 1 | cut -c 1-500
	exit 75
}

tree_listeners() {
	[ -n "$i_ready_port" ] || return 0
	set --
	for process in $p_tree; do set -- "$@" "/proc/${process%:*}/fd"; done
	listeners "$@"
}

# With no probe, ready means alive for a moment, since a start that fails at once is the commonest kind.
has_lasted() {
	[ -z "$i_ready_port$i_ready_asks" ] || return 0
	tick
	wait_for=30
	# A launcher that is still at work has yet to write its pidfile.
	[ -z "$i_pidfile" ] || [ "$p_exit" != - ] || pidfile_names_main || wait_for=200
	[ "$p_exit" != 0 ] || [ "$seen_main" = "$p_main" ] || { seen_main=$p_main && began=$now; }
	[ $((now - began)) -ge "$wait_for" ]
}

pidfile_names_main() { user_do "enter && pidfile_in '$p_tree' && [ \"\$pid\" = $p_main ]"; }

check_progress() {
	case $p_state in
	down)
		# The process table is not read in one instant, so it takes two looks to be sure.
		down=$((down + 1))
		[ "$down" -lt 2 ] || is_being_launched || fail_start "$(how_it_ended)"
		;;
	starting)
		# Only the wrapper is left, looking for the pidfile.
		case $p_exit$p_tree in -* | *" "*) alone= ;; *) : "${alone:=$now}" ;; esac
		[ $((now - ${alone:-$now})) -lt 300 ] || fail_start "$(how_it_ended)"
		;;
	none) [ -n "$i_unit" ] || fail_start "it is not running" ;;
	*) down=0 ;;
	esac
	# That is the shell's word for a probe that ran out of time, and would read as if the service had been killed.
	[ "$why" != Killed ] || why="its probe got no answer within 10 s"
	[ $((now - began)) -lt $(($1 * 100)) ] ||
		fail_start "it was not ready within $1 s${why:+: $(printf '%s\n' "$why" | redact)}"
}

# systemd launches beside this wait, and the launch file is there a moment before the wrapper.
is_being_launched() {
	[ -n "$i_unit" ] && [ $((now - began)) -lt 1000 ] && ! grep -qs '^wrapper ' "$meta/launch"
}

how_it_ended() {
	case $p_exit in
	-) echo "it is not running" ;;
	0) echo "its start command ended and left no live process${i_pidfile:+ named in $i_pidfile}" ;;
	*) echo "its start command ended with code $p_exit" ;;
	esac
}

# One that is alive but not ready is left to run: it may only be waiting for its peers.
fail_start() {
	{
		printf '%s\n' "$1"
		user_within 10 log_tail | redact '^the end of '
	} | cut -c 1-500
	[ "$p_state" = up ] || end_instance "$root" "$id" keep-enabled >/dev/null
	exit 1
}

# Fails with the log's tail if the instance is not there any more.
check_alive() {
	need "$1" "$2"
	look
	[ "$p_state" != down ] || look
	[ "$p_state" != down ] || fail_start "$(how_it_ended)"
}

# stop_instance ROOT ID FOR_NOW prints the warnings of this stop.
# They go by a file, since systemd may be the one to stop.
stop_instance() {
	rm -f "$1/.berth/instances/$2/warnings"
	said=$(end_instance "$@" 2>&1) || die "$said"
	cat "$1/.berth/instances/$2/warnings" 2>/dev/null || :
}

warn() { { printf '%s\n' "$1" >>"$meta/warnings"; } 2>/dev/null || :; }

end_instance() {
	keeps_enabled=$3
	load "$1" "$2" || return 0
	if [ -n "$i_unit" ] && [ -f "/etc/systemd/system/$i_unit" ]; then
		[ -n "$keeps_enabled" ] || systemctl -q disable "$i_unit" || exit
		true 2>/dev/null >"$meta/stopping" # a full disk must not prevent a stop
		systemctl stop "$i_unit" || exit
		rm -f "$meta/stopping"
	fi
	halt_tree
}

halt_tree() {
	seeds=
	look
	seeds=$p_tree
	had=
	if [ "$p_state" = up ]; then
		! look_at_data || had=$found
		[ -z "$i_stops" ] || ask_to_stop
	fi
	end_tree
	[ -z "$had" ] || forget_cleared "$had"
	# A daemon that hid from every mark still gives itself away by its port and its folder.
	for pid in $(squatters | awk '$3 { print $3 }'); do
		case $(readlink "/proc/$pid/cwd")/ in "$(readlink -f "$dir")"/*) seeds="$seeds $pid:$(started "$pid")" ;; esac
	done
	end_rotator
	[ -z "$seeds" ] || { look && end_tree; }
}

# It would notice by itself that nothing writes to the log any more, but only at its next look.
end_rotator() {
	[ -f "$meta/launch" ] || return 0
	while read -r noted value began_at group; do
		[ "$noted" != boot ] || [ "$value" = "$boot" ] || return 0
		[ "$noted" = rotator ] || continue
		case $value$group in *[!0-9]*) return 0 ;; esac
		[ "$(started "$value")" != "$began_at" ] || user_do "kill -9 -$group"
	done <"$meta/launch" 2>/dev/null
}

# A stop command would signal whatever the pidfile names, so it runs only if that is one of ours.
ask_to_stop() {
	[ -z "$i_pidfile" ] || user_do "enter && pidfile_in '$p_tree'" >/dev/null || return 0
	# A conf of the first release has no timeout.
	allowed=${i_stop_timeout:-$((i_grace > 55 ? i_grace + 5 : 60))}
	if said=$(hook "$allowed" "export BERTH_PID=$p_main; run \"\$b_stop\"" 2>/dev/null); then
		await_end "$i_grace" main
		return
	fi
	case $said in
	*"it did not end within $allowed s")
		warn "its stop command was cut off after $allowed s; raise timeouts.stop, and run berth apply"
		;;
	*) warn "its stop command failed${said:+: $(printf '%s\n' "$said" | tail -n 3 | cut -c 1-500)}" ;;
	esac
}

end_tree() {
	if [ -n "$p_tree" ]; then
		signal TERM
		await_end "$i_grace"
	fi
	[ -z "$p_tree" ] || warn "it did not end within $i_grace s of TERM, so it got KILL"
	for _ in 1 2 3 4 5 6 7 8 9 10; do
		[ -n "$p_tree" ] || { seeds= && return; }
		signal KILL
		await_end 2
	done
	user_do own_directory
	die "these processes (pid:start) outlive KILL: $p_tree"
}

# Looks again just before it signals: a pid alone is not an identity.
signal() {
	look
	pids=
	for process in $p_tree; do pids="$pids ${process%:*}"; done
	[ -z "$pids" ] || user_do "kill -s $1 $pids; kill -s CONT $pids" 2>/dev/null
}

# Waits up to $1 seconds for the whole tree to end, or with $2 for the main process.
await_end() {
	tick
	since=$now deadline=$((now + $1 * 100)) pause=1
	while look && seeds=$p_tree && [ -n "$p_tree" ] && [ "$now" -lt "$deadline" ]; do
		[ -z "$2" ] || [ "$p_state" = up ] || return 0
		[ "$pause" -ge 16 ] || pause=$((pause * 2))
		nap_after $((now - since))
		tick
	done
}

# run_command ROOT ID SECONDS SCRIPT has descriptors 5, 3 and 4 for the script's input, output and errors.
# It runs in the shell of a pipe, which has _within. The later limit of user_within gives the script a process group.
run_command() {
	time_limit=$3 script=$4
	need "$1" "$2"
	allow "$time_limit"
	_within "$time_limit" run_script || exit_timed $?
}

run_script() { user_within $((time_limit + 60)) "{ $script$nl} <&5 5<&-" >&3 2>&4 3>&- 4>&-; }

# list_secrets ROOT ID prints what redact would hide.
list_secrets() { [ ! -f "$1/.berth/instances/$2/secrets" ] || cat "$1/.berth/instances/$2/secrets"; }

# run_hook ROOT ID SECONDS SCRIPT runs a recipe's command.
# If that clears a volume, as by moving its data away, it is no loss.
run_hook() {
	hook_limit=$3 hook_script=$4
	need "$1" "$2"
	had=
	[ ! -s "$meta/volumes" ] || ! look_at_data || had=$found
	hook "$hook_limit" "$hook_script" || exit
	[ -z "$had" ] || forget_cleared "$had" || :
}

# Runs a hook that is given the main process, and only if there is one.
signal_hook() {
	time_limit=$3 script=$4
	need "$1" "$2"
	look
	[ "$p_state" != up ] || run_hook "$1" "$2" "$time_limit" "export BERTH_PID=$p_main; $script"
}

# run_streamed ROOT ID NAME SECONDS SCRIPT is run_hook for a command whose output read_streamed fetches meanwhile.
run_streamed() {
	stream_name=$3 time_limit=$4 script=$5
	need "$1" "$2"
	rm -f "$meta"/output.*
	(umask 077 && true >"$meta/output.$stream_name") || die_writing "cannot keep the output"
	had=
	[ ! -s "$meta/volumes" ] || ! look_at_data || had=$found
	allow "$time_limit"
	user_within "$time_limit" "$script" >>"$meta/output.$stream_name" 2>&1 || exit_timed $?
	[ -z "$had" ] || forget_cleared "$had" || :
}

# read_streamed ROOT ID NAME TOLD LAST prints some whole lines after the first TOLD. With LAST it takes an unended
# line too, and drops the file once nothing is left.
read_streamed() {
	need "$1" "$2"
	file=$meta/output.$3 told=$4 last=$5
	[ -f "$file" ] || return 0
	lines=$(($(wc -l <"$file")))
	[ -z "$last" ] || lines=$(awk 'END { print NR }' "$file")
	[ "$lines" -le $((told + 2000)) ] || lines=$((told + 2000))
	if [ "$lines" -gt "$told" ]; then
		sed -n "$((told + 1)),${lines}p; ${lines}q" "$file" | redact | cut -c 1-16384
	elif [ -n "$last" ]; then
		rm -f "$file"
	fi
}
