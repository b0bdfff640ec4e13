# shellcheck shell=sh
# The commands of the nginx recipe. They run in the instance's directory, or where a new version is laid out.

# Runs nginx, with what depends on how it was built.
serve() {
	app=${BERTH_APP:-$BERTH_DIR/app}
	nginx=${BERTH_PACKAGE:+$app/sbin/}nginx
	built=$("$nginx" -V 2>&1) || { printf '%s\n' "$built" && return 1; }
	# nginx makes these folders even if unused, by default where only root may.
	for kind in fastcgi uwsgi scgi; do
		case $built in *"--without-http_${kind}_module"*) ;; *) echo "${kind}_temp_path tmp/$kind;" ;; esac
	done >conf/temp-paths.conf
	early_log=
	case $("$nginx" -h 2>&1) in *"-e filename"*) early_log=stderr ;; esac
	# A reload cannot add a module to the command line, so one that fits is loaded whatever the protocol.
	module=$(stream_module)
	if [ -n "$module" ]; then
		set -- "$@" -g "load_module \"$module\";"
	elif [ "$BERTH_VAR_PROTOCOL" = tcp ] && ! try_stream >/dev/null 2>&1; then
		explain_no_stream
		return 1
	fi
	exec "$nginx" -p "$PWD/" -c conf/nginx.conf "$@" ${early_log:+-e "$early_log"}
}

# Succeeds if nginx can proxy TCP: with the module $1, or by itself if none is given.
try_stream() {
	echo 'pid run/try-stream.pid; error_log stderr; events {} stream {}' >tmp/try-stream.conf || return
	[ $# = 0 ] || set -- -g "load_module \"$1\";"
	"$nginx" -p "$PWD/" -c tmp/try-stream.conf -t -q "$@" ${early_log:+-e "$early_log"}
}

# Lists the package's stream modules, and then those in nginx's own folder on the host.
stream_candidates() {
	case $built in *--with-stream=dynamic*) ;; *) return 0 ;; esac
	modules=$(printf '%s\n' "$built" | sed -n 's/.*--modules-path=\([^ ]*\).*/\1/p')
	find "$app/" ${modules:+"$modules/"} -name ngx_stream_module.so 2>/dev/null
}

# Prints the first that this nginx can load. The host's may belong to another version.
stream_module() {
	stream_candidates | while read -r candidate; do
		if try_stream "$candidate" >/dev/null 2>&1; then
			printf '%s\n' "$candidate"
			break
		fi
	done
}

explain_no_stream() {
	version=$(printf '%s\n' "$built" | sed -n 's/^nginx version: //p')
	echo "protocol \"tcp\" needs the stream module, and there is none that $version can load."
	echo "Put that build's ngx_stream_module.so in the package, or use a build that has the module built in."
	stream_candidates | while read -r candidate; do
		try_stream "$candidate" 2>&1 | grep -F '[emerg]'
	done
}

# The workers that take new connections.
workers() {
	grep -ls "^PPid:[[:space:]]*$BERTH_PID\$" /proc/[0-9]*/status | while IFS=/ read -r _ _ pid _; do
		! grep -qs 'worker process' "/proc/$pid/cmdline" || grep -qs 'shutting down' "/proc/$pid/cmdline" || echo "$pid"
	done
}

# Ends when the old workers take no more requests, and have finished those they had or used up the time to drain.
reload() {
	old=$(workers)
	kill -s HUP "$BERTH_PID" || return
	tries=200
	while [ -n "$old" ] && workers | grep -qxF "$old"; do
		[ $((tries -= 1)) -gt 0 ] || { echo "nginx did not take the new config:" && tail -n 5 logs/error.log && return 1; }
		sleep 0.05
	done
	tries=$((BERTH_VAR_DRAIN * 20))
	for pid in $old; do
		while [ -d "/proc/$pid" ] && [ $((tries -= 1)) -gt 0 ]; do sleep 0.05; done
	done
}
