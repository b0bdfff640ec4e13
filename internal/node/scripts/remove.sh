# shellcheck shell=sh
# Removes what berth made, and nothing else.
# shellcheck disable=SC2154 # see common.sh

# remove_instance ROOT ID MARK KEEP_DATA. It prints a line for each thing that it leaves.
remove_instance() {
	stop_instance "$1" "$2" || exit
	[ ! -f "$meta/unit.sh" ] || drop_unit || exit
	if marked "$dir" "$3"; then
		remove_tree "$dir" "$4" || exit
	elif [ -e "$dir" ] || [ -L "$dir" ]; then
		[ -e "$meta/emptied" ] || echo "left $dir alone: it is not the directory that berth made"
	fi
	rm -rf "$root/.berth/staging/$id" "$meta"
}

# Removes the instance's directory $1, but for anything mounted in it, and for data/ if $2 is set.
remove_tree() {
	real=$(readlink -f "$1") || return
	spared=$(real=$real awk '{
		point = $5
		gsub(/\\040/, " ", point); gsub(/\\011/, "\t", point)
		if (index(point "/", ENVIRON["real"] "/") == 1) print point
	}' /proc/self/mountinfo)
	[ -z "$2" ] || spared=$spared${spared:+$nl}$real/data
	if [ -z "$spared" ]; then
		# Out of sight in one step, so that a kill never leaves half a directory with no marker.
		rm -rf "$root/.berth/staging/$id" && mv "$1" "$root/.berth/staging/$id" && rm -rf "$root/.berth/staging/$id"
		return
	fi
	printf '%s\n' "$spared" | while IFS= read -r path; do printf 'kept %s\n' "$path"; done
	printf '%s\n' "$real" "$spared" >"$meta/emptied" &&
		user_do "empty_around .berth-$i_mark" 3<"$meta/emptied"
}
