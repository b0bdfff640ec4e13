# shellcheck shell=sh
# Puts an instance on disk, and changes what is there.
# shellcheck disable=SC2154 # see common.sh

make_user() {
	id -u "$1" >/dev/null 2>&1 && return
	(
		flock 5 || exit
		id -u "$1" >/dev/null 2>&1 && exit
		shell=$(command -v nologin) || shell=/bin/false
		if ! has useradd; then
			addgroup -S "$1" 2>/dev/null
			adduser -S -D -H -h /nonexistent -s "$shell" -G "$1" "$1"
		elif getent group "$1" >/dev/null; then
			useradd -r -M -d /nonexistent -s "$shell" -g "$1" "$1"
		else
			useradd -r -M -d /nonexistent -s "$shell" -U "$1"
		fi
	) 5<"$root/.berth/instances" || die "cannot create the user $1"
}

# draft ROOT ID CONF SUMS loads a new conf, adds what only the host knows, and keeps it as a draft.
draft() {
	root=$1 id=$2 dir=$1/$2 meta=$1/.berth/instances/$2
	eval "$3"
	i_gid='' i_switch=su
	if [ -n "$i_user" ]; then
		make_user "$i_user"
		i_gid=$(id -g "$i_user") || exit
		! setpriv --reuid 0 --regid 0 --keep-groups true 2>/dev/null || i_switch=setpriv
	fi
	(
		umask 077
		mkdir -p "$meta/draft" &&
			printf '%s\n' "$3" "i_gid=$i_gid i_switch=$i_switch" >"$meta/draft/conf" &&
			printf '%s' "$4" >"$meta/draft/sums"
	) || die_writing "cannot write the record of $id"
}

# Runs the user's script $3 with the cached package $1 and extra files $2 open as descriptors 3 and 4.
fill() {
	package=${1:+$root/.berth/cache/$1} extras=${2:+$root/.berth/cache/$2}
	: "${package:=/dev/null}" "${extras:=/dev/null}"
	if [ ! -r "$package" ] || [ ! -r "$extras" ]; then die "the package is not in the host's cache"; fi
	said=$(user_do "$3" 3<"$package" 4<"$extras" 2>&1) && return
	printf '%s\n' "$said" | tail -n 20 | redact
	echo "($(free_space "$root") KiB free under $root)"
	return 1
}

adopt_draft() {
	mv -f "$meta/draft/sums" "$meta/draft/conf" "$meta/" || die_writing "cannot write the record of $id"
	sync_unit
}

# install_instance ROOT ID CONF SUMS PACKAGE EXTRAS SCRIPT
install_instance() {
	stage=$1/.berth/staging/$2
	# Once it has run, it has data, whatever the state believes.
	[ ! -e "$1/.berth/instances/$2/launched" ] || [ ! -d "$1/$2" ] || return 0
	draft "$1" "$2" "$3" "$4"
	if [ -e "$dir" ] || [ -L "$dir" ]; then
		marked "$dir" "$i_mark" || die "$dir exists, and berth did not make it for this instance"
		remove_tree "$dir" || exit
	fi
	[ ! -e "$stage" ] || rm -rf "$stage"
	{ mkdir -m 750 "$stage" && true >"$stage/.berth-$i_mark"; } || die_writing "cannot make $stage"
	[ -z "$i_user" ] || chown "$i_user:$i_gid" "$stage/.berth-$i_mark" "$stage" || exit
	fill "$5" "$6" "$7" || { rm -rf "$stage" && exit 1; }
	adopt_draft
	mv "$stage" "$dir"
}

# prepare_update ROOT ID CONF SUMS PACKAGE EXTRAS SCRIPT lays out the new version beside the one that runs.
prepare_update() {
	draft "$1" "$2" "$3" "$4"
	marked "$dir" "$i_mark" || die "$dir is missing, or is not this instance's"
	fill "$5" "$6" "$7" && return
	user_do 'enter && erase .berth-next'
	rm -rf "$meta/draft"
	exit 1
}

# switch_update ROOT ID TAG SCRIPT puts the prepared version in place. With a tag, it first keeps the old one.
switch_update() {
	need "$1" "$2"
	[ -f "$meta/draft/conf" ] || return 0 # done before the link was lost
	if [ -n "$3" ] && [ ! -d "$meta/undo.$3" ]; then
		{ mkdir -p "$meta/undo.new" && cp -p "$meta/conf" "$meta/sums" "$meta/undo.new/" && mv "$meta/undo.new" "$meta/undo.$3"; } ||
			die_writing "cannot keep the old record of $id"
	fi
	launched=
	[ ! -e "$meta/launched" ] || launched=yes
	user_do "launched=$launched; $4" || die_writing "cannot put the new files in place"
	# shellcheck source=/dev/null
	. "$meta/draft/conf"
	adopt_draft
}

# undo_update ROOT ID TAG brings back what switch_update kept, if it came that far.
undo_update() {
	need "$1" "$2"
	rm -rf "$meta/draft"
	[ -d "$meta/undo.$3" ] || return 0
	user_do "enter && restore $3" || die_writing "cannot put the old files back"
	cp -Rp "$meta/undo.$3" "$meta/draft" || die_writing "cannot put the old record back"
	# shellcheck source=/dev/null
	. "$meta/draft/conf"
	adopt_draft
}
