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
		(umask 077 && printf '%s\n' "$i_unit_script" >"$meta/unit.new") && mv -f "$meta/unit.new" "$meta/unit.sh" &&
			printf '%s' "$i_unit_text" >"$unit.new" && mv -f "$unit.new" "$unit"
	} || die_writing "cannot write $unit"
	systemctl daemon-reload || exit
}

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
	launch || exit
	while look && [ "$p_state" != down ] || { look && [ "$p_state" != down ]; }; do
		nap 0.2
		while [ "$p_state" = up ] && [ "$(started "$p_main" 2>/dev/null)" = "$p_start" ]; do sleep 1; done
	done
	die "$(how_it_ended)"
}

unit_stop() { need "$1" "$2" && halt_tree; }
