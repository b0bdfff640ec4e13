# shellcheck shell=sh
# What the hooks of the redis-cluster recipe need beyond hooks.sh. A change of that file restarts every node; one here, none.

# shellcheck source=/dev/null
. conf/hooks.sh || exit

# The nodes of this host are asked on loopback: behind NAT, a host may not reach its own address.
own_address=$BERTH_ADDRESS
case $own_address in
127.*) ;;
*)
	BERTH_ADDRESS=127.0.0.1
	BERTH_MEMBERS=$(printf '%s\n' "$BERTH_MEMBERS" | awk -v own="$own_address" '$4 == own { $4 = "127.0.0.1" } 1')
	[ "$BERTH_TARGET_ADDRESS" != "$own_address" ] || BERTH_TARGET_ADDRESS=127.0.0.1
	;;
esac

resolve() {
	case $1 in *:*) ;; *[!0-9.]*) getent ahosts "$1" | awk 'NR == 1 { print $1 }' && return ;; esac
	echo "$1"
}

# Prints the address from which a node of another host sees this one connect.
seen_from_outside() {
	members | while read -r _ address client _; do
		[ "$address" != 127.0.0.1 ] || continue
		seen=$(at "$address" "$client" client info 2>/dev/null | sed -n 's/.* addr=\([^ ]*\):[0-9]* .*/\1/p' | tr -d '[]')
		if [ -n "$seen" ]; then echo "$seen" && break; fi
	done
}

# A host often knows its own name as loopback, which would be of no use to its peers.
own_ip() {
	resolved=$(resolve "$own_address")
	case $resolved in 127.* | ::1) ;; *) echo "$resolved" && return ;; esac
	outer=${BERTH_BIND:-$(seen_from_outside)}
	[ -n "$outer" ] || [ "$own_address" = localhost ] || outer=$(hostname -I 2>/dev/null | awk '{ print $1 }')
	echo "${outer:-$resolved}"
}

# Takes the place of the one in hooks.sh, to give the address by which the cluster knows a node.
ip_of() {
	if [ "$1" = 127.0.0.1 ] && [ "$1" != "$own_address" ]; then own_ip; else resolve "$1"; fi
}

# start would have the node announce ::1 to its peers.
check_address() {
	case $own_address in localhost | ::1) return ;; esac
	[ "$(resolve "$own_address")" = ::1 ] || return 0
	echo "this host knows $own_address as ::1. Take that name off the line for ::1 in its /etc/hosts"
	return 1
}

own_slots() (BERTH_PARTITIONS=$(owned) && slots)

# A node ignores all news of a slot that it is importing. After a failover of the source, it must be told who has it now.
close_imports() {
	open=$(target cluster nodes | awk '$3 ~ /myself/ { for (n = 9; n <= NF; n++) if (sub(/-<-.*/, "", $n)) print substr($n, 2) }')
	[ -n "$open" ] || return 0
	self=$(here cluster myid) && mine=$(own_slots) || return
	both=$(printf '%s\n' "$mine" open "$open" | awk '/open/ { on = 1 } !on { has[$1] } on && NF && $1 in has')
	# shellcheck disable=SC2034 # for set_slots
	[ -z "$both" ] || (BERTH_PARTITIONS=$both && set_slots "$BERTH_TARGET_ADDRESS" "$BERTH_TARGET_PORT_CLIENT" "node $self" 'still hold keys')
}

hand_over() { close_imports && migrate; }

is_master() { at "$1" "$2" cluster nodes | grep -Eq "^$self [^ ]+ (myself,)?master "; }

owns_all() {
	printf '%s\n' "$(own_slots)" wanted "$(slots)" |
		awk '/wanted/ { on = 1; next } !on { has[$1] } NF && !($1 in has) { exit 1 }'
}

# A takeover needs no vote, so it works when the other primaries would not elect this replica.
take_over() {
	self=$(here cluster myid) || return
	link=$(here info replication | tr -d '\r' | awk -F : '/^master_(host|port):/ { sub(/^[^:]*:/, ""); printf "%s ", $0 }')
	if in_step && [ "$link" != "$(ip_of "$BERTH_TARGET_ADDRESS") $BERTH_TARGET_PORT_CLIENT " ]; then
		echo "it follows another primary, which is alive: $link"
		return 1
	fi
	is_master 127.0.0.1 "$BERTH_PORT_CLIENT" || echo 'cluster failover takeover' | here | accept || return
	within 10 is_master 127.0.0.1 "$BERTH_PORT_CLIENT" || { echo "it has not become a primary" && return 1; }
	within 10 owns_all || { echo "it does not own the slots of $BERTH_TARGET_ID" && return 1; }
	members | while read -r _ address client _; do
		at "$address" "$client" ping >/dev/null 2>&1 || continue
		within 20 is_master "$address" "$client" || { echo "$address:$client has not heard of it" && exit 1; }
	done
}
