# shellcheck shell=sh
# The commands of the zookeeper recipe. They run in the instance's directory.

# Without a package, Debian's jars.
classpath=conf:/usr/share/java/zookeeper.jar:/usr/share/java/slf4j-log4j12.jar:/usr/share/java/log4j-1.2.jar
[ -z "$BERTH_PACKAGE" ] || classpath="conf:app/lib/*"

validate() {
	set -- "$BERTH_APP"/lib/zookeeper*.jar
	[ -z "$BERTH_PACKAGE" ] || [ -f "$1" ] ||
		{ echo "the package has no lib/zookeeper*.jar: use apache-zookeeper-VERSION-bin.tar.gz, not the source archive" && false; }
}

# Only ZooKeeper's superuser may reconfigure. Each server has a random password
# for that user, which never leaves its directory.
setup() {
	umask 077
	head -c 24 /dev/urandom | sha1sum | cut -c 1-40 >conf/admin.password || return
	hex=$(printf 'super:%s' "$(cat conf/admin.password)" | sha1sum | cut -c 1-40 | sed 's/../0x& /g')
	# shellcheck disable=SC2059,SC2086 # turns the digits into bytes
	digest=$(printf "$(printf '\\%03o' $hex)" | base64)
	echo "DigestAuthenticationProvider.superDigest=super:$digest" >conf/admin.cfg
}

# Prints ADDRESS:PORT, with an IPv6 address in brackets.
endpoint() { case $1 in *:*) echo "[$1]:$2" ;; *) echo "$1:$2" ;; esac }

resolve() { case $1 in *:*) echo "$1" ;; *) getent ahosts "$1" | awk -v name="$1" 'NR == 1 { name = $1 } END { print name }' ;; esac }

is_loopback() { case $1 in 127.* | ::1) ;; *) false ;; esac }

is_private() { case $1 in 10.* | 192.168.* | 172.1[6-9].* | 172.2[0-9].* | 172.3[01].*) ;; *) false ;; esac }

# ZooKeeper rewrites zoo.cfg to name its latest member list.
member_list() {
	latest=$(sed -n 's|^dynamicConfigFile=.*/||p' conf/zoo.cfg 2>/dev/null)
	echo "conf/${latest:-members.cfg}"
}

# Prints the IP address of a member that is on another host.
some_peer() {
	sed -n 's/^server[^=]*=\(.*\):[0-9]*:[0-9]*:[a-z]*;.*/\1/p' "$(member_list)" | tr -d '[]' | while read -r name; do
		ip=$(resolve "$name")
		is_loopback "$ip" || { echo "$ip" && break; }
	done
}

has_loopback_name() { ! is_loopback "$BERTH_ADDRESS" && is_loopback "$(resolve "$BERTH_ADDRESS")"; }

# A server tells its peers to call it back at what its name means on its own host, which is often loopback.
# Prints the IP address to go by in that case. It prints none if that is private and the peer's is not, as behind NAT.
stand_in() {
	has_loopback_name || return 0
	peer=$(some_peer)
	[ -n "$peer" ] || return 0
	own=${BERTH_BIND:-$(PATH=$PATH:/usr/sbin:/sbin ip route get "$peer" | sed -n 's/.* src \([^ ]*\).*/\1/p')}
	own=${own:-$(hostname -I | awk '{ print $1 }')}
	if is_private "$peer" || ! is_private "$own"; then echo "$own"; fi
}

# Passes a member list through, with this server's addresses as they should be. $1 is its stand-in, if it has one.
with_own_addresses() {
	clients=$(endpoint "${BERTH_BIND:-0.0.0.0}" "$BERTH_PORT_CLIENT")
	peers=${1:+$(endpoint "$1" "$BERTH_PORT_QUORUM")}
	sed -e "/^server\.$BERTH_INDEX=/!b" -e "s/;.*/;$clients/" ${peers:+-e "s/=.*:$BERTH_PORT_QUORUM:/=$peers:/"}
}

# A server's addresses are part of the member list. Its own copy is changed first, so that it can start.
# Then the ensemble's is, which would otherwise take the old ones back at the next change of members.
readdress() {
	list=$(member_list)
	wanted=$(with_own_addresses "$1" <"$list") || return
	if [ "$wanted" != "$(cat "$list")" ]; then
		: >conf/unannounced && printf '%s\n' "$wanted" >conf/members.new && mv conf/members.new "$list" || return
	fi
	[ ! -e conf/unannounced ] || (announce_in_time "$1" &) </dev/null >/dev/null 2>&1
}

announce_in_time() {
	sleep 1
	until announce "$1"; do sleep 2; done
	rm conf/unannounced
}

# One that is no member must not add itself. The version keeps it from that if it is removed meanwhile.
announce() {
	config=$(as_super '' | current_members) || return
	version=$(printf '%s\n' "$config" | sed -n 's/^version=//p')
	line=$(printf '%s\n' "$config" | with_own_addresses "$1" | grep "^server\.$BERTH_INDEX=") || return
	as_super "reconfig -v $version -add $line" | grep -q 'Committed new configuration'
}

has_announced() { [ ! -e conf/unannounced ] || { echo "the ensemble has not taken up its new address" && false; }; }

# The member list has the last word on where a server listens: one that was down may be handed its old address.
own_endpoint() {
	listed=$(sed -n "s/^server\.$BERTH_INDEX=.*;//p" "$(member_list)" | sed 's/^0\.0\.0\.0:/127.0.0.1:/')
	echo "${listed:-$(endpoint "${BERTH_BIND:-127.0.0.1}" "$BERTH_PORT_CLIENT")}"
}

start() {
	members=$(member_list)
	own_ip=$(stand_in 2>/dev/null)
	(
		umask 077
		# It would listen for its peers on its address alone, which is on no interface behind NAT.
		[ "${own_ip:-$(resolve "$BERTH_ADDRESS")}" = "$BERTH_BIND" ] || echo quorumListenOnAllIPs=true
		cat conf/settings.cfg conf/admin.cfg && echo "dynamicConfigFile=$members"
	) >conf/zoo.cfg.new && mv conf/zoo.cfg.new conf/zoo.cfg || return
	readdress "$own_ip" || return
	set -f
	# shellcheck disable=SC2086 # several flags
	exec java "-Xmx$BERTH_VAR_HEAP" -XX:+ExitOnOutOfMemoryError "-Djava.io.tmpdir=$TMPDIR" -Dberth.log=INFO $BERTH_VAR_JVM_FLAGS \
		-cp "$classpath" org.apache.zookeeper.server.quorum.QuorumPeerMain "$BERTH_DIR/conf/zoo.cfg"
}

# Runs a command as the superuser, and prints its complaints and then the member list.
as_super() {
	printf '%s\n' "addauth digest super:$(cat conf/admin.password)" "$1" "sync /zookeeper/config" config quit |
		java -Xmx64m -XX:TieredStopAtLevel=1 "-Djava.io.tmpdir=$TMPDIR" -Dberth.log=OFF -cp "$classpath" \
			org.apache.zookeeper.ZooKeeperMain -server "$(own_endpoint)" 2>&1 | grep -v addauth
}

# Picks the last whole member list out of what as_super printed, and fails if there is none. Only one that
# follows a commit or a sync is current. Any line may start with the client's prompt, as it does from 3.9.5 on.
current_members() {
	tr -d '\r' | awk '
		/Committed new configuration|Sync is OK|Sync returned 0/ { reading = 1; servers = "" }
		!reading { next }
		match($0, /server\.[0-9]+=[^ ]+/) { servers = servers substr($0, RSTART, RLENGTH) "\n" }
		servers != "" && match($0, /version=[0-9a-f]+/) { list = servers substr($0, RSTART, RLENGTH); reading = 0 }
		END { if (list == "") exit 1; print list }'
}

# Prints the reason $1, and then what the client had to complain of in $said.
complain() {
	echo "$1"
	printf '%s\n' "$said" | sed 's/\[zk: [^ ]* [0-9]*\] //g' |
		grep -Ev '^(server\.|version=|WATCHER|WatchedEvent|SLF4J|JLine|Welcome|Sync is OK|$)' | tail -n 8
}

# Asks for a change of members. It leaves the client's words in $said, and the list that results in $members.
# That list is what counts: a change may be made though its answer is lost, or refused when it is not needed.
reconfigure() {
	said=$(as_super "reconfig $1")
	members=$(printf '%s\n' "$said" | current_members) && return
	complain "could not read the member list"
	return 1
}

lists_target() { printf '%s\n' "$members" | grep -q "^server\.$BERTH_TARGET_INDEX="; }

admit() {
	near=$BERTH_TARGET_ADDRESS
	[ "$BERTH_TARGET_HOST" != "$BERTH_HOST" ] || near=${BERTH_TARGET_BIND:-127.0.0.1}
	berth_ask "$near" "$BERTH_TARGET_PORT_CLIENT" srvr '^Mode: ' || { echo "$BERTH_TARGET_ID has not caught up with the leader" && return 1; }
	peers=$(endpoint "$BERTH_TARGET_ADDRESS" "$BERTH_TARGET_PORT_QUORUM"):$BERTH_TARGET_PORT_ELECTION
	clients=$(endpoint "${BERTH_TARGET_BIND:-0.0.0.0}" "$BERTH_TARGET_PORT_CLIENT")
	reconfigure "-add server.$BERTH_TARGET_INDEX=$peers:$1;$clients" || return
	if ! lists_target; then
		complain "$BERTH_TARGET_ID is not in the member list"
		return 1
	fi
}

dismiss() {
	reconfigure "-remove $BERTH_TARGET_INDEX" || return
	if lists_target; then
		complain "$BERTH_TARGET_ID is still in the member list"
		return 1
	fi
}
