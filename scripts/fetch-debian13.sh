#!/bin/sh
# Fetches Debian 13's etcd, Redis, Valkey and nginx for the tests. It installs nothing, and needs no root.
# Each gets a folder in .tools/debian13, with its VERSION, its programs in libexec/, and their libraries in lib/.
set -eu

tools=$(cd "$(dirname "$0")/.." && pwd)/.tools
cache=$tools/debian13
products="etcd-server etcd-client redis-tools valkey-tools nginx libnginx-mod-stream"
libraries="libc6 libatomic1 libcap2 libcrypt1 libgcc-s1 libjemalloc2 liblzf1 libpcre2-8-0 libssl3t64 libstdc++6
	libsystemd0 libzstd1 zlib1g"

# A change to this script may change what it fetches.
stamp=$(cksum <"$0")
[ "$(cat "$cache/STAMP" 2>/dev/null)" != "$stamp" ] || exit 0

mkdir -p "$tools"
work=$(mktemp -d "$tools/debian13.XXXXXX")
trap 'rm -rf "$work"' EXIT
trap 'exit 1' HUP INT TERM

# Prints the mirror that this machine has its own release from. A new machine has no lists yet, only its sources.
mirror() {
	release=$(sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)
	# shellcheck disable=SC2016 # apt fills these in
	apt-get indextargets --no-release-info --format '$(REPO_URI)' "Release: $release" 'Component: main' |
		awk '/debian/ && !likely { likely = $0 } NR == 1 { first = $0 } END { print likely ? likely : first }'
}

# Gives apt sources and lists of its own. The machine's proxy and logins still hold, but not its hooks and pins.
configure_apt() {
	uri=${DEBIAN_MIRROR:-$(mirror)}
	if [ -z "$uri" ]; then
		echo "apt's sources name no Debian mirror." >&2
		echo "hint: set DEBIAN_MIRROR to the address of one" >&2
		exit 1
	fi
	mkdir -p lists/partial cache empty
	echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $uri trixie main" >sources.list
	cat >apt.conf <<-EOF
		Dir::Etc::SourceList "$work/sources.list";
		Dir::Etc::SourceParts "$work/empty";
		Dir::Etc::Preferences "/dev/null";
		Dir::Etc::PreferencesParts "$work/empty";
		Dir::State::Lists "$work/lists";
		Dir::State::Status "/dev/null";
		Dir::Cache "$work/cache";
		APT::Default-Release "";
		APT::Sandbox::User "$(id -un)";
		Acquire::Languages "none";
		Acquire::Retries "3";
		#clear APT::Update::Pre-Invoke;
		#clear APT::Update::Post-Invoke;
		#clear APT::Update::Post-Invoke-Success;
	EOF
}

# gather NAME PACKAGE PROGRAM... fills the folder NAME. Its version is that of the Debian package.
gather() {
	folder=result/$1
	package=$2
	shift 2
	mkdir -p "$folder/libexec" "$folder/lib"
	dpkg-deb --field "$package"_*.deb Version | sed 's/^[0-9]*://; s/[-+~].*//' >"$folder/VERSION"
	loader=$(find root/usr/lib -type f -name 'ld-linux*')
	cp "$loader" "$folder/lib/ld.so"
	for program; do
		cp "root/usr/$program" "$folder/libexec/"
		needed=$("$loader" --library-path "${loader%/*}" --list "root/usr/$program")
		for library in $(echo "$needed" | awk '$1 ~ /^lib/ && $2 == "=>" { print $1 }'); do
			cp "${loader%/*}/$library" "$folder/lib/"
		done
	done
}

echo "Fetching from Debian 13: $products"
cd "$work"
configure_apt
apt-get -c apt.conf -qq --error-on=any update
# shellcheck disable=SC2086 # one word a package
apt-get -c apt.conf -qq download $products $libraries
for deb in *.deb; do
	dpkg-deb --extract "$deb" root
done

# Debian's redis-server is a link to redis-check-rdb, which acts by the name that it is called by. So is Valkey's.
cp root/usr/bin/redis-check-rdb root/usr/bin/redis-server
cp root/usr/bin/valkey-check-rdb root/usr/bin/valkey-server
gather etcd etcd-server bin/etcd bin/etcdctl
gather redis redis-tools bin/redis-server bin/redis-cli
gather valkey valkey-tools bin/valkey-server bin/valkey-cli
gather nginx nginx sbin/nginx
cp root/usr/lib/nginx/modules/ngx_stream_module.so result/nginx/

echo "$stamp" >result/STAMP
rm -rf "$cache"
mv result "$cache"
