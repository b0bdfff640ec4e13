# shellcheck shell=sh
# Runs an operator's command on the host as a whole, and reboots it.
# shellcheck disable=SC2154 # see common.sh

# Sets j_state to none, running, ended or cut, and the other j_ variables to what the last job has left under $1.
look_at_job() {
	job=$1/.berth/job j_state=none j_id='' j_code=''
	[ -f "$job/launch" ] || return 0
	read -r j_id j_run j_boot j_pid j_began <"$job/launch"
	if [ "$j_boot" = "$boot" ] && [ -n "$j_began" ] && [ "$(started "$j_pid" 2>/dev/null)" = "$j_began" ]; then
		j_state=running
	elif [ -s "$job/code" ]; then
		j_state=ended
		read -r j_code <"$job/code"
	else
		j_state="cut"
	fi
}

observe_job() {
	look_at_job "$root"
	[ "$j_state" != running ] || echo "job $j_pid"
}

# start_job ROOT ID RUN HOST SCRIPT starts a job that outlives berth: half an upgrade is worse than a whole one.
# One of that id is started again only if it has failed, and then only by another run.
start_job() {
	root=$1
	look_at_job "$root"
	if [ "$j_id" = "$2" ]; then
		[ "$j_state" != running ] && [ "$j_code" != 0 ] && [ "$j_run" != "$3" ] || return 0
	fi
	[ "$j_state" != running ] || { echo "an earlier command, which still runs there as pid $j_pid" && exit 75; }
	rm -rf "$job"
	(umask 077 && mkdir "$job" && printf '%s\n' "$5" >"$job/command" && true >"$job/output") ||
		die_writing "cannot write the command"
	find_keeper
	case $keeper in system | scope) scope='systemd-run -q --scope' ;; *) scope= ;; esac
	# shellcheck disable=SC2016,SC2046,SC2086 # the script expands its own $0; the rest is commands with options
	BERTH_HOST=$4 $scope $(signals_reset) setsid sh -c \
		'sh "$0/command"; echo $? >"$0/code"; rm -f "$0/command"' "$job" \
		</dev/null >>"$job/output" 2>&1 3>&- 4>&- 5>&- 6>&- 7>&- 8>&- 9>&- &
	echo "$2 $3 $boot $! $(started $! 2>/dev/null)" >"$job/launch"
}

# read_job ROOT TOLD prints a line "STATE CODE", and then some of the output's lines after the first TOLD.
read_job() {
	look_at_job "$1"
	[ "$j_code" != 0 ] || ! is_going_down || j_state=leaving
	echo "$j_state $j_code"
	last=$(($2 + 2000))
	whole=$(wc -l <"$job/output") || exit
	[ "$j_state" != running ] || [ "$whole" -ge "$last" ] || last=$whole
	awk -v told="$2" -v last="$last" 'NR > last + 0 { exit } NR > told + 0' "$job/output"
}

system_state() { [ ! -d /run/systemd/system ] || systemctl is-system-running 2>/dev/null || :; }

is_going_down() { [ -e /run/systemd/shutdown/scheduled ] || [ "$(system_state)" = stopping ]; }

# A container keeps the boot id of its machine, and only its first process is new.
this_boot() { echo "$boot/$(started 1 2>/dev/null)"; }

describe_boot() { echo "$(this_boot) $(system_state)"; }

boot_goes_on() { [ "$(this_boot)" = "$1" ] && [ "$(system_state)" != stopping ]; }

# flush_disks BOOT and reboot_host BOOT do nothing if that boot is over.
flush_disks() {
	boot_goes_on "$1" || return 0
	# One that hangs on a disk cannot be killed, and must not keep the locks.
	sync 6>&- 7>&- 8>&- 9>&- || :
}

reboot_host() {
	boot_goes_on "$1" || return 0
	if has reboot; then reboot; else systemctl reboot; fi 6>&- 7>&- 8>&- 9>&-
}
