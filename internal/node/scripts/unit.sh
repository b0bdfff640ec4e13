# shellcheck shell=sh
# Hands an instance to systemd. The unit runs this same library, so an instance
# is launched, tracked and stopped in one way whoever asks.
# shellcheck disable=SC2154 # see common.sh

# Makes the unit file match the current conf.
sync_unit() {
	unit=/etc/systemd/system/berth-$id.service
	if [ -z "$i_unit" ]; then
		[ ! -f "$unit" ] || [ ! -f "$meta/unit.sh" ] || drop_unit
		return
	fi
	{
		write_unit_script && printf '%s' "$i_unit_text" >"$unit.new" && mv -f "$unit.new" "$unit"
	} || die_writing "cannot write $unit"
	systemctl daemon-reload || exit
}

write_unit_script() (
	umask 077
	read -r self _ </proc/self/stat
	# shellcheck disable=SC2016 # the script expands its own $1
	printf '%s\n' 'export LC_ALL=C' "$library" '"$1" '"$(quoted "$root") $id" >"$meta/unit.$self" &&
		mv -f "$meta/unit.$self" "$meta/unit.sh"
)

# The script of an earlier release would start the instance without a look at its data. One that runs is not disturbed.
renew_unit_script() { [ -z "$library" ] || [ ! -f "$meta/unit.sh" ] || write_unit_script; }

drop_unit() {
	systemctl -q disable "berth-$id.service"
	systemctl reset-failed "berth-$id.service" 2>/dev/null
	rm -f "/etc/systemd/system/berth-$id.service" && systemctl daemon-reload && rm -f "$meta/unit.sh"
}

# Succeeds while systemd is at work on a stop, which it sees through even if berth is killed.
is_stopping() {
	[ -n "$i_unit" ] && [ -e "$meta/stopping" ] && [ "$(systemctl is-active "$i_unit")" = deactivating ]
}

# The unit's main process. It ends when the instance does, and systemd starts it again.
supervise() {
	need "$1" "$2"
	check_data
	launch || exit
	seconds=0
	while look && [ "$p_state" != down ] || { look && [ "$p_state" != down ]; }; do
		nap 0.2
		while [ "$p_state" = up ] && [ "$(started "$p_main" 2>/dev/null)" = "$p_start" ]; do
			sleep 1
			seconds=$((seconds + 1))
			[ $((seconds % 60)) != 3 ] || (note_data "$1" "$2")
		done
	done
	die "$(how_it_ended)"
}

unit_stop() { need "$1" "$2" && halt_tree; }
