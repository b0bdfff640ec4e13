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
	case $built in *--with-stream=dynamic*)
		modules=$(printf '%s\n' "$built" | sed -n 's/.*--modules-path=\([^ ]*\).*/\1/p')
		module=$(find "$app/" ${modules:+"$modules/"} -name ngx_stream_module.so 2>/dev/null | head -n 1)
		[ -z "$module" ] || set -- "$@" -g "load_module \"$module\";"
		;;
	esac
	case $("$nginx" -h 2>&1) in *"-e filename"*) set -- "$@" -e stderr ;; esac
	exec "$nginx" -p "$PWD/" -c conf/nginx.conf "$@"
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
