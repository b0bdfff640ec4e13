# shellcheck shell=sh
# Makes an instance's folders on other disks, and keeps it from starting without its data.
#
# The file $meta/volumes is root's memory of what the volumes have had, in the words of survey_volumes in user.sh.
# It is kept apart from them, so that it outlives their loss, and so that they have no file of berth's.
# shellcheck disable=SC2154 # see common.sh

# Makes the instance's folder on each disk of $i_folders. Root only makes the name; the user puts the marker in.
make_folders() {
	[ -n "$i_folders" ] || return 0
	printf '%s\n' "$i_folders" >"$meta/folders" || die_writing "cannot write the record of $id"
	while IFS= read -r folder; do
		marked "$folder" "$i_mark" || make_folder || exit
	done <"$meta/folders"
}

make_folder() {
	# An empty one is left by a run that was killed just here.
	rmdir "$folder" 2>/dev/null
	if [ -e "$folder" ] || [ -L "$folder" ]; then die "$folder exists, and berth did not make it for this instance"; fi
	mkdir -p "${folder%/*}" && mkdir -m 750 "$folder" || return
	[ -z "$i_user" ] || chown -h "$i_user:$i_gid" "$folder" || return
	user_do "true >$(quoted "$folder/.berth-$i_mark")" && return
	rmdir "$folder"
	die "${i_user:-the login user} cannot write in $folder; every folder above it needs mode o+x"
}

# remove_folders MARK KEEP_DATA FOLDERS removes the instance's folders on other disks: those named, and those on record.
remove_folders() {
	folder_mark=$1 spares_folders=$2 listed_folders=$3
	[ -n "$listed_folders" ] || [ -f "$meta/folders" ] || return 0
	{ printf '%s\n' "$listed_folders" && cat "$meta/folders"; } 2>/dev/null | awk 'NF && !seen[$0]++' |
		while IFS= read -r folder; do
			remove_folder "$folder" "$folder_mark" "$spares_folders" || exit
		done
}

remove_folder() {
	place=$1 mark=$2 keep_data=$3
	trash=${place%/*}/.berth-removed.$mark
	if [ -e "$trash" ] && [ ! -e "$place" ]; then
		rm -rf "$trash" # of a run that was killed
	elif [ ! -e "$place" ] && [ ! -L "$place" ]; then
		[ ! -e "$meta/launched" ] || echo "$place is not there; if its disk is not mounted, the data is still on that"
	elif [ -n "$keep_data" ]; then
		keep_folder
	elif ! marked "$place" "$mark"; then
		rmdir "$place" 2>/dev/null || echo "left $place alone: it is not the folder that berth made"
	else
		remove_tree "$place" "$trash"
	fi
}

# Without its marker, no later run takes the folder for berth's, as one from an older state would.
keep_folder() {
	if ! marked "$place" "$mark"; then
		rmdir "$place" 2>/dev/null || echo "kept $place"
		return
	fi
	echo "kept $place"
	rm -f "$place/.berth-$mark" 2>/dev/null ||
		echo "cannot remove $place/.berth-$mark. While that is there, a delete from an older state would erase the folder"
}

# Sets found to what the volumes have now. It fails if they could not be looked at.
look_at_data() { found=$(user_within 30 survey_volumes 2>&1); }

# Compares found with the memory. Prints "unmounted ID POINT" and "emptied ID PATH" for
# what is lost, and "unnoted ID" if there is something new to remember.
judge_data() {
	memory=$meta/volumes
	if [ ! -f "$memory" ]; then
		memory=/dev/null
		# An earlier release has launched it.
		[ ! -e "$meta/launched" ] || echo "unnoted $id"
	fi
	found=$found dir=$dir awk -v id="$id" '
		function emptied(path) { if (!told[path]++) print "emptied", id, (path ~ /^\// ? "" : ENVIRON["dir"] "/") path }
		BEGIN { for (n = split(ENVIRON["found"], lines, "\n"); n > 0; n--) now[lines[n]] }
		{ noted[$0]; path = substr($0, length($1) + 2) }
		$0 in now { next }
		$1 == "mount" { print "unmounted", id, path }
		$1 != "mount" && ("volume " path) in now { emptied(path) }
		END {
			for (line in now) {
				if (line ~ /^absent /) emptied(substr(line, 8))
				if (line ~ /^(mount|holds|written) / && !(line in noted)) print "unnoted", id
			}
		}' "$memory"
}

# Only what has run can have data. A folder on another disk can be missing before that.
observe_data() { [ ! -e "$meta/launched" ] && [ -z "$i_folders" ] || ! look_at_data || judge_data; }

# Adds found to the memory. A full disk must not keep an instance from starting or stopping, so it does not fail.
remember_data() {
	[ -f "$meta/volumes" ] || renew_unit_script
	read -r self _ </proc/self/stat
	{ cat "$meta/volumes"; printf '%s\n' "$found"; } |
		awk '/^(mount|holds|written) / && !seen[$0]++' >"$meta/volumes.$self" &&
		mv -f "$meta/volumes.$self" "$meta/volumes" && return
	rm -f "$meta/volumes.$self"
} 2>/dev/null

# note_data ROOT ID
note_data() {
	load "$1" "$2" && marked "$dir" "$i_mark" && look_at_data || return 0
	case $(judge_data) in *"unnoted $id"*) remember_data ;; esac
}

# Comes before every launch, whoever asks for it.
check_data() {
	look_at_data || die "${found:-its volumes did not answer within 30 s}"
	verdict=$(judge_data)
	case $nl$verdict in
	*"${nl}unmounted "*)
		die "it is not started without its data: nothing is mounted on $(lost unmounted). Is the disk mounted?"
		;;
	*"${nl}emptied "*)
		die "it is not started without its data, which is gone from $(lost emptied). Is the disk mounted?"
		;;
	*"${nl}unnoted "*) remember_data ;;
	esac
	[ -f "$meta/volumes" ] || remember_data
}

lost() { printf '%s\n' "$verdict" | sed -n "s/^$1 [^ ]* //p" | head -n 1; }

# A service may clear a volume as it ends, or in a hook.
# What it had just before, in $1, and has no more, is then no loss.
forget_cleared() {
	look_at_data || return 0
	if [ "$found" != "$1" ] && [ -s "$meta/volumes" ]; then
		before=$1 found=$found awk '
			function has(text, line) { return index("\n" ENVIRON[text] "\n", "\n" line "\n") }
			$1 == "mount" || !has("before", $0) || has("found", $0)' "$meta/volumes" >"$meta/volumes.kept" &&
			mv -f "$meta/volumes.kept" "$meta/volumes"
	fi
	remember_data
}

# reset_data ROOT ID SECONDS SCRIPT gives up what is lost. The script fills the volumes as an install does.
reset_data() {
	time_limit=$3 script=$4
	need "$1" "$2"
	marked "$dir" "$i_mark" || die "$dir is missing, or is not this instance's"
	make_folders
	hook "$time_limit" "$script" || exit
	renew_unit_script
	true >"$meta/volumes" || die_writing "cannot write the record of $id"
}

# observe_disks ROOT FOLDER... says where each is, or would be, and how much room it has.
observe_disks() {
	had_mounts=$(cat "$1"/.berth/instances/*/volumes 2>/dev/null | sed -n 's/^mount //p')
	shift
	for disk; do
		printf 'disk %s\n' "$disk"
		find_existing "$disk"
		[ "$place" = "$disk" ] || echo disk-absent
		[ -w "$place/" ] || echo disk-unwritable
		df -Pk "$place/" | awk 'NR == 2 {
			print "disk-free", $4
			for (i = 0; i < 5; i++) sub(/^[^ ]+ +/, "")
			print "disk-on", $0
		}'
		real=$(readlink -f "$place/")
		real=${real%/}${disk#"$place"}
		sed -n 's/^[[:space:]]*[^#[:space:]][^[:space:]]*[[:space:]]*\(\/[^[:space:]]*\).*/\1/p' \
			/etc/fstab 2>/dev/null | not_mounted disk-unmounted
		printf '%s\n' "$had_mounts" | not_mounted disk-was-mounted
		owner_above "$real"
	done
}

# not_mounted LABEL reads mount points, and prints those above $real on which nothing is mounted.
not_mounted() {
	real=$real awk -v label="$1" '
		function plain(path) { gsub(/\\040/, " ", path); sub(/\/$/, "", path); return path }
		BEGIN { while ((getline <"/proc/self/mountinfo") > 0) mounted[plain($5)] }
		{ point = plain($0) }
		point != "" && !(point in mounted) && index(ENVIRON["real"] "/", point "/") == 1 { print label, point }'
}

# Prints the folder of an instance that a path is in, if there is one. Its removal would take the path along.
owner_above() {
	above=$1
	while [ -n "$above" ]; do
		for marker in "$above/.berth-${above##*/}".*; do
			[ ! -f "$marker" ] || printf 'disk-within %s\n' "$above"
		done
		above=${above%/*}
	done
}
