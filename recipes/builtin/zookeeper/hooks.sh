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

# ZooKeeper rewrites zoo.cfg to name its latest member list, and that line is kept.
start() {
	members=$(sed -n 's|^dynamicConfigFile=.*/||p' conf/zoo.cfg 2>/dev/null)
	(
		umask 077
		cat conf/settings.cfg conf/admin.cfg && echo "dynamicConfigFile=conf/${members:-members.cfg}"
	) >conf/zoo.cfg.new && mv conf/zoo.cfg.new conf/zoo.cfg || return
	set -f
	# shellcheck disable=SC2086 # several flags
	exec java "-Xmx$BERTH_VAR_HEAP" -XX:+ExitOnOutOfMemoryError "-Djava.io.tmpdir=$TMPDIR" -Dberth.log=INFO $BERTH_VAR_JVM_FLAGS \
		-cp "$classpath" org.apache.zookeeper.server.quorum.QuorumPeerMain "$BERTH_DIR/conf/zoo.cfg"
}

# Runs a command as the superuser, and prints its complaints and then the member list.
as_super() {
	printf '%s\n' "addauth digest super:$(cat conf/admin.password)" "$1" "sync /zookeeper/config" config quit |
		java -Xmx64m -XX:TieredStopAtLevel=1 "-Djava.io.tmpdir=$TMPDIR" -Dberth.log=OFF -cp "$classpath" \
			org.apache.zookeeper.ZooKeeperMain -server "127.0.0.1:$BERTH_PORT_CLIENT" 2>&1 | grep -v addauth
}

admit() {
	address=$BERTH_TARGET_ADDRESS
	berth_ask "$address" "$BERTH_TARGET_PORT_CLIENT" srvr '^Mode: ' || { echo "$BERTH_TARGET_ID has not caught up with the leader" && return 1; }
	case $address in *:*) address=[$address] ;; esac
	server=server.$BERTH_TARGET_INDEX
	said=$(as_super "reconfig -add $server=$address:$BERTH_TARGET_PORT_QUORUM:$BERTH_TARGET_PORT_ELECTION:$1;0.0.0.0:$BERTH_TARGET_PORT_CLIENT")
	printf '%s\n' "$said" | grep -q "^$server=" || { printf '%s\n' "$said" | tail -n 8 && false; }
}

dismiss() {
	said=$(as_super "reconfig -remove $BERTH_TARGET_INDEX")
	if printf '%s\n' "$said" | grep -q "^server.$BERTH_TARGET_INDEX=" || ! printf '%s\n' "$said" | grep -q '^version='; then
		printf '%s\n' "$said" | tail -n 8
		return 1
	fi
}
