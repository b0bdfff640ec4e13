# shellcheck shell=sh
# What the zookeeper recipe needs beyond hooks.sh. A change of that file restarts every server; one here, none.

# says WORD PATTERN. A word that is not in four_letter_words gets an answer that matches nothing here.
says() { berth_ask "${BERTH_BIND:-127.0.0.1}" "$BERTH_PORT_CLIENT" "$1" "$2"; }

report_problems() {
	if says srvr '^Mode: read-only'; then
		echo "it is cut off from the quorum, and serves only reads, which may be stale"
	fi
	if says mntr '^zk_digest_mismatches_count[[:space:]]+[1-9]'; then
		echo "its data differs from the leader's, by ZooKeeper's digest. See its log, and replace it"
	fi
}

# The rest is for validate, which runs among the new files, and has the old ones and the data in $BERTH_DIR.

# property NAME FILE prints the last value of a key, as Java reads it.
property() {
	tr -d '\r' <"$2" | awk -v name="$1" '
		{ sub(/^[ \t]+/, "") }
		line == "" && /^[#!]/ { next }
		{ line = line $0 }
		sub(/\\$/, "", line) { next }
		sub("^" name "([ \t]*[=:]|[ \t]|$)[ \t]*", "", line) { value = line }
		{ line = "" }
		END { sub(/[ \t]+$/, "", value); print value }'
}

# folder_setting NAME FILE prints dataDir, or dataLogDir, which is the same unless it is set.
folder_setting() {
	value=$(property "$1" "$2")
	echo "${value:-$(property dataDir "$2")}"
}

# real_folder NAME FILE
real_folder() {
	folder=$(folder_setting "$1" "$2")
	case $folder in /*) ;; *) folder=$BERTH_DIR/$folder ;; esac
	readlink -f "$folder" || echo "$folder"
}

# One whose first start failed has nothing to lose, and may need another folder.
has_run() {
	for trace in "$(real_folder dataDir "$old")/version-2/currentEpoch" "$BERTH_DIR"/conf/zoo.cfg.dynamic.*; do
		[ ! -f "$trace" ] || return 0
	done
	return 1
}

# A server that finds no log starts from its last snapshot, without a word.
check_unmoved() {
	present=$(real_folder "$1" "$old")
	wanted=$(real_folder "$1" conf/settings.cfg)
	[ "$wanted" != "$present" ] || return 0
	echo "$1 of $BERTH_ID would move from $present to $wanted, and the data would stay behind."
	echo "Leave it in extra_config as it was. To move it, place a volume, and replace one server at a time."
	return 1
}

# Java would look for some of the files of a relative folder under that property, and for others in the old place.
check_working_folder() {
	case $BERTH_VAR_JVM_FLAGS in *-Duser.dir=*) ;; *) return 0 ;; esac
	case $(folder_setting "$1" conf/settings.cfg) in /*) return 0 ;; esac
	echo "-Duser.dir would move $1 of $BERTH_ID, and the data would stay behind. Take it out of jvm_flags."
	return 1
}

check_folders() {
	old=$BERTH_DIR/conf/settings.cfg
	for key in dataDir dataLogDir; do
		check_working_folder "$key" || return
		if [ -f "$old" ] && has_run; then
			check_unmoved "$key" || return
		fi
	done
}
