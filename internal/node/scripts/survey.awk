# Works out each instance's process tree from its launch file and the process table.
#
# A process is known by pid and start time within one boot. It belongs to an
# instance if the launch file names it, if it carries the instance's mark in its
# environment, if it is in a session that the instance began, or if it descends
# from one that belongs. No one of these is enough: daemons leave the session,
# nginx and Redis overwrite their environment, and workers outlive their parent.

/^\/proc\/[0-9]+\/environ:/ {
	split($0, path, "/")
	sub(/.*=/, "")
	mark[path[3]] = $0
	next
}

# A process's name may hold a newline, so a short line is joined to the next.
held != "" { $0 = held " " $0; held = "" }

/^[0-9]+ \(/ {
	if (length($0) < 40) { held = $0; next }
	pid = $1
	sub(/.*\) /, "")
	# A zombie is dead, unless only its first thread has ended.
	if (NF < 22 || ($1 == "Z" || $1 == "X") && $18 <= 1) next
	start[pid] = $20; parent[pid] = $2; session[pid] = $4; rss[pid] = $22; cpu[pid] = $12 + $13
	children[$2] = children[$2] " " pid
	members[$4] = members[$4] " " pid
	if (pid in mark) carriers[mark[pid]] = carriers[mark[pid]] " " pid
}

function alive(role) { return (role in who) && (who[role] in start) && start[who[role]] == since[role] }

function take(pids,   list, n, i, pid) {
	n = split(pids, list, " ")
	for (i = 1; i <= n; i++) {
		pid = list[i]
		if (pid in tree || pid + 0 <= 1 || start[pid] + 0 < since["wrapper"] + 0) continue
		if (pid in mark && mark[pid] != who["mark"]) continue
		tree[pid]
		take(children[pid])
	}
}

# A session's number can be given out again once it is empty. Then its leader is younger than the process that we knew in it.
function take_session(role,   leader) {
	if (!(role in who)) return
	leader = began[role]
	if (!(leader in start) || start[leader] + 0 <= since[role] + 0) take(members[leader])
}

function oldest(   pid, best) {
	for (pid in tree) {
		if (pid == who["wrapper"]) continue
		if (best == "" || start[pid] + 0 < start[best] + 0 || start[pid] == start[best] && pid + 0 < best + 0) best = pid
	}
	return best
}

function report(id,   file, line, word, n, i, pair, main, state, pid, pids, memory, ticks) {
	split("", who); split("", since); split("", began); split("", tree)
	file = ENVIRON["launches"] "/" id "/launch"
	while ((getline line <file) > 0) {
		split(line, word, " ")
		who[word[1]] = word[2]; since[word[1]] = word[3]; began[word[1]] = word[4]
	}
	close(file)
	if (!("boot" in who)) return
	if (who["boot"] == boot) {
		if (alive("wrapper")) take(who["wrapper"])
		if (alive("launcher")) take(who["launcher"])
		if (alive("main")) take(who["main"])
		take(carriers[who["mark"]])
		take_session("wrapper")
		take_session("main")
		n = split(seeds, word, " ")
		for (i = 1; i <= n; i++) {
			split(word[i], pair, ":")
			if (pair[1] in start && start[pair[1]] == pair[2]) take(pair[1])
		}
		if ("main" in who) main = alive("main") ? who["main"] : ""
		else if (alive("launcher")) main = who["launcher"]
		else if ("exit" in who && who["exit"] == 0 && !("pidfile" in who)) main = oldest()
	}
	state = main != "" && main in tree ? "up" : who["boot"] == boot && alive("wrapper") ? "starting" : "down"
	for (pid in tree) {
		# Once the start command has ended, the wrapper's children are only its own naps.
		if ("exit" in who && parent[pid] == who["wrapper"]) continue
		pids = pids " " pid ":" start[pid]
		if (pid != who["wrapper"]) { memory += rss[pid]; ticks += cpu[pid] }
	}
	printf "proc %s %s %s %d %s %.0f %.0f%s\n", id, state, ("exit" in who) ? who["exit"] : "-", main, state == "up" ? start[main] : 0, memory, ticks, pids
}

END {
	count = split(ids, wanted, " ")
	for (next_id = 1; next_id <= count; next_id++) report(wanted[next_id])
}
