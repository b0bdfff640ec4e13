# shellcheck shell=sh
# Keeps a start from losing keys, above all when appendonly changes. With it on, Redis reads only its append-only
# file, and starts empty if there is none. With it off, Redis reads only its snapshot, however old that is.
# shellcheck disable=SC2154 # hooks.sh sets programs

# setting FILE NAME [DEFAULT] prints what a config file last says of a setting, without the quoting.
setting() {
	name=$2 value=$3 LC_ALL=C awk '
		function digit(text, at) { return index("0123456789abcdef", tolower(substr(text, at, 1))) - 1 }
		function unquoted(text,   plain) {
			if (text !~ /^["\047]/) return text
			text = substr(text, 2, length(text) - 2)
			while (match(text, /\\x[0-9a-fA-F][0-9a-fA-F]/)) {
				plain = plain substr(text, 1, RSTART - 1) sprintf("%c", 16 * digit(text, RSTART + 2) + digit(text, RSTART + 3))
				text = substr(text, RSTART + 4)
			}
			return plain text
		}
		BEGIN { value = ENVIRON["value"] }
		tolower($1) == ENVIRON["name"] { sub(/^[ \t]*[^ \t]+[ \t]+/, ""); sub(/[ \t\r]+$/, ""); value = unquoted($0) }
		END { print value }' "$1"
}

# Prints "yes" or "no".
appendonly_in() { setting "$1" appendonly no | tr '[:upper:]' '[:lower:]'; }

# Sets the names of the files that hold the data under the config $1.
find_files() {
	folder=$(setting "$1" dir .)
	snapshot=$folder/$(setting "$1" dbfilename dump.rdb)
	log_folder=$folder/$(setting "$1" appenddirname appendonlydir)
	log_name=$(setting "$1" appendfilename appendonly.aof)
	nodes=$folder/$(setting "$1" cluster-config-file nodes.conf)
}

# conf/appendonly says how the last process kept its keys. Each step can be done again after a kill.
convert_persistence() {
	rm -f run/converting
	wanted=$(appendonly_in conf/redis.conf)
	last=$(cat conf/appendonly 2>/dev/null)
	[ "$wanted" != "$last" ] || return 0
	find_files conf/redis.conf
	case $last,$wanted in
	no,yes) log_from_snapshot ;;
	yes,no) snapshot_from_log ;;
	esac || return
	echo "$wanted" >conf/appendonly
}

# An append-only file begins with a snapshot, so a link and a manifest make one.
log_from_snapshot() {
	[ -f "$snapshot" ] || return 0
	# A log that is newer was turned on in the running process.
	[ -z "$(find "$log_folder" -type f -newer "$snapshot" 2>/dev/null)" ] || return 0
	base=$log_name.1.base.rdb
	rm -rf "$log_folder.new"
	mkdir "$log_folder.new" || return
	ln "$snapshot" "$log_folder.new/$base" 2>/dev/null || cp -p "$snapshot" "$log_folder.new/$base" || return
	printf 'file "%s" seq 1 type b\n' "$base" >"$log_folder.new/$log_name.manifest" || return
	sync "$log_folder.new"/* || return
	rm -rf "$log_folder"
	mv "$log_folder.new" "$log_folder"
}

# Only Redis can read its log, so one that nobody else can reach loads it and saves. The log stays, for a way back.
snapshot_from_log() {
	[ -f "$log_folder/$log_name.manifest" ] || return 0
	true >run/converting
	"$programs-server" conf/redis.conf --appendonly yes --cluster-enabled no --daemonize no --maxmemory 0 \
		--port 0 --unixsocket converter.sock --unixsocketperm 700 &
	converter=$!
	while kill -0 "$converter" 2>/dev/null && [ "$(ask_converter ping)" != PONG ]; do sleep 0.1; done
	saved=$(ask_converter save)
	ask_converter shutdown nosave >/dev/null || kill "$converter" 2>/dev/null
	wait "$converter"
	rm -f run/converting
	[ "$saved" = OK ] || { echo "the append-only file could not be saved as a snapshot${saved:+: $saved}" && false; }
}

ask_converter() { "$programs-cli" -s "$folder/converter.sock" "$@" 2>/dev/null </dev/null; }

# A primary with no append-only file comes back from a crash with its last snapshot, or with nothing. If that is
# before a failover, its replicas copy it and lose the rest. So the one that has most takes over first.
yield_to_replica() {
	find_files conf/redis.conf
	[ "$(cat conf/appendonly 2>/dev/null)" = no ] && [ -f "$nodes" ] || return 0
	self=$(awk '$3 == "myself,master" && NF > 8 { print $1 }' "$nodes")
	[ -n "$self" ] || return 0
	heir=$(replicas_with_more | sort -rn | awk 'NR == 1 { print $2, $3 }')
	[ -n "$heir" ] || return 0
	echo "its replica at ${heir% *}:${heir#* } has later data than its own files, and takes over"
	echo 'cluster failover takeover' | at "${heir% *}" "${heir#* }" | accept
}

# Prints "OFFSET ADDRESS PORT" for each replica that still follows this node, and has heard of it since its snapshot.
replicas_with_more() {
	saved=$(date -r "$snapshot" +%s 2>/dev/null)
	awk -v self="$self" '$4 == self { sub(/@.*/, "", $2); print $2 }' "$nodes" |
		while read -r replica; do
			address=${replica%:*} port=${replica##*:}
			[ "$address" != "$(ip_of "$BERTH_ADDRESS")" ] || address=127.0.0.1
			at "$address" "$port" cluster nodes 2>/dev/null | grep -q "myself,slave[a-z,]* $self " || continue
			at "$address" "$port" info replication | tr -d '\r' | awk -F : -v age=$(($(date +%s) - ${saved:-0})) -v node="$address $port" '
				{ value[$1] = $2 }
				END {
					silence = value["master_last_io_seconds_ago"]
					if (value["master_link_status"] != "up") silence = value["master_link_down_since_seconds"]
					if (silence != "" && silence >= 0 && silence <= age) print value["slave_repl_offset"], node
				}'
		done
}

# For validate, in the folder of the new files. Redis would take a data file that has another name for none.
check_files() {
	old=$BERTH_DIR/conf/redis.conf
	[ -f "$old" ] || return 0
	find_files "$old"
	(cd "$BERTH_DIR" && [ -f "$nodes" ]) || return 0
	before="$snapshot, $log_folder/$log_name and $nodes"
	find_files conf/redis.conf
	if [ "$before" != "$snapshot, $log_folder/$log_name and $nodes" ]; then
		echo "its data is in $before, and under other names it would start empty. Take that out of extra_config"
		return 1
	fi
	if [ "$(setting conf/redis.conf cluster-enabled)" != yes ]; then
		echo "it would leave its cluster. Take cluster-enabled out of extra_config"
		return 1
	fi
	# A version of the recipe without this file has kept no note.
	[ -f "$BERTH_DIR/conf/persistence.sh" ] || appendonly_in "$old" >"$BERTH_DIR/conf/appendonly"
}
