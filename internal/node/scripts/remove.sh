# shellcheck shell=sh
# Removes what berth made, and nothing else.
# shellcheck disable=SC2154 # see common.sh

# remove_instance ROOT ID MARK KEEP_DATA FOLDERS. It prints a line for each thing that it leaves.
remove_instance() {
	removed_mark=$3 spares_data=$4 named_folders=$5
	end_instance "$1" "$2" || exit
	[ ! -f "$meta/unit.sh" ] || drop_unit || exit
	remove_folders "$removed_mark" "$spares_data" "$named_folders" || exit
	if marked "$dir" "$removed_mark"; then
		remove_tree "$dir" "$root/.berth/staging/$id" "$spares_data" || exit
	elif [ -e "$dir" ] || [ -L "$dir" ]; then
		[ -e "$meta/emptied" ] || echo "left $dir alone: it is not the directory that berth made"
	fi
	rm -rf "$root/.berth/staging/$id" "$meta"
}

# remove_missing ROOT ID MARK FOLDERS. Nobody has agreed to the loss of a directory that was taken for gone.
remove_missing() {
	missing_mark=$3 missing_folders=$4
	if marked "$1/$2" "$missing_mark"; then
		echo "kept $1/$2 and its volumes: the plan took it for gone"
		end_instance "$1" "$2" || exit
		[ ! -f "$meta/unit.sh" ] || drop_unit || exit
		rm -rf "$meta"
		return
	fi
	remove_instance "$1" "$2" "$missing_mark" "" "$missing_folders"
}

# remove_tree FOLDER TRASH KEEP_DATA removes a marked folder, but for anything mounted in it, and if asked its volumes.
# TRASH is a name on the same file system.
remove_tree() {
	doomed=$1 trash_name=$2 spares_volumes=$3
	real=$(readlink -f "$doomed") || return
	spared=$(real=$real awk '{
		point = $5
		gsub(/\\040/, " ", point); gsub(/\\011/, "\t", point)
		if (index(point "/", ENVIRON["real"] "/") == 1) print point
	}' /proc/self/mountinfo)
	[ -z "$spares_volumes" ] || for volume in $i_inside; do
		[ "$volume" != data ] && [ ! -e "$real/$volume" ] || spared=$spared${spared:+$nl}$real/$volume
	done
	if [ -z "$spared" ]; then
		# Out of sight in one step, so that a kill never leaves half a directory with no marker.
		rm -rf "$trash_name" && mv "$doomed" "$trash_name" && rm -rf "$trash_name"
		return
	fi
	printf '%s\n' "$spared" | while IFS= read -r path; do printf 'kept %s\n' "$path"; done
	true 2>/dev/null >"$meta/emptied" # a full disk must not prevent what would make room on it
	printf '%s\n' "$real" "$spared" | {
		exec 3<&0 # as a redirection of the function, bash would lose it
		user_do "empty_around .berth-$i_mark"
	}
}
