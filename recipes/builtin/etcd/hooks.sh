# shellcheck shell=sh
# The commands of the etcd recipe. They run in the instance's directory.
# berth repeats one that fails, which also outlasts etcd's refusal to change a cluster in its first seconds.

bin=${BERTH_PACKAGE:+app/}

start() {
	set -af
	# shellcheck source=/dev/null
	. conf/etcd.env && . conf/initial.env || return
	# shellcheck disable=SC2086 # several flags
	exec "${bin}etcd" $BERTH_VAR_FLAGS
}

ctl() { ETCDCTL_API=3 "${bin}etcdctl" --endpoints "http://127.0.0.1:$BERTH_PORT_CLIENT" "$@"; }

# Sets url for the target, and member and learner if etcd lists it.
find_target() {
	case $BERTH_TARGET_ADDRESS in
	*:*) url="http://[$BERTH_TARGET_ADDRESS]:$BERTH_TARGET_PORT_PEER" ;;
	*) url="http://$BERTH_TARGET_ADDRESS:$BERTH_TARGET_PORT_PEER" ;;
	esac
	members=$(ctl member list) || return
	member=$(printf '%s\n' "$members" | awk -F ', ' -v url="$url" '$4 == url { print $1 }')
	learner=$(printf '%s\n' "$members" | awk -F ', ' -v url="$url" '$4 == url { print $6 }')
}

# A learner has no vote, so one that never starts costs the cluster nothing.
add_learner() {
	find_target || return
	[ -n "$member" ] || ctl member add "$BERTH_TARGET_ID" --learner --peer-urls "$url"
}

promote() {
	find_target || return
	[ "$learner" = false ] || ctl member promote "$member"
}

remove() {
	find_target || return
	[ -z "$member" ] || ctl member remove "$member"
}
