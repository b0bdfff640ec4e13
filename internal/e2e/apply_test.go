//go:build linux

package e2e

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/berth-cli/berth/testenv"
)

func withPackage(t testing.TB, text, version string) string {
	return strings.Replace(text, "svc.tar.gz", svcPackage(t, version), 1)
}

func TestApplyMakesTheFleetMatch(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	w.inventory("%s%s", pair("p", "a", "a", "b"), pair("old", "b"))
	w.fails(3, "plan", "--check")
	w.ok("apply")
	w.ok("apply").says("Nothing to do")
	w.ok("status", "--check")
	all := w.expect("p", "running")

	w.ok("stop", "p", "--instance", all[1].ID)
	w.sh("b", "kill -9 %d", all[2].PID)
	w.eventually("it is dead", func() bool { return w.instances("p")[2].Status == "dead" })
	w.fails(3, "status", "--check")
	w.inventory("%s", pair("p", "a", "a", "b", "b"))
	w.ok("apply").says("old is not in the inventory")
	equal(t, "the lead", w.expect("p", "running", "stopped", "running", "running")[0].PID, all[0].PID)
	equal(t, "helpers on b", strings.Count(w.processes("b", "pair"), "sleep 600"), 2)
	w.expect("old", "running")

	w.inventory("%s", pair("p", "a", "b", "b"))
	w.fails(2, "apply", "--prune").says("--yes")
	w.ok("apply", "--prune", "--yes")
	equal(t, "instances", len(w.expect("p", "running")), 3)
	w.fails(2, "status", "old")
	w.nothingToDo()
	inOrder(t, w.ok("history", "p").output(), "root@", "done", "berth apply", "berth stop p", "berth apply --prune")
}

func TestPlanShowsDiffsAndEditsByHand(t *testing.T) {
	w := onRealHosts(t, "a")
	w.simple("a", "a")
	w.sh("a", "echo meddled >>/opt/berth/p-node-2/conf/app.conf")
	inOrder(t, w.fails(3, "plan", "--check").output(), "~ p-node-2", "update and restart: conf/app.conf was edited by hand", " hello", "-meddled")
	w.ok("apply", "--yes")
	w.nothingToDo()

	w.inventory("%svars.greeting = \"hi\"", cluster("p", "plain", "a", "a"))
	inOrder(t, w.ok("plan").output(), "~ p-node-1", "conf/app.conf changed", "@@", "-hello", "+hi", "~ p-node-2", "2 to update, 2 to restart")
	w.ok("plan", "--offline").says("+hi")
	w.fails(2, "apply").says("--yes")
	w.fails(2, "install", "p").says("berth apply p")
}

func TestASavedPlanRunsExactlyOrNotAtAll(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("plain", plainService)
	w.inventory("%s%s", cluster("p", "plain", "a"), cluster("q", "plain", "a"))
	w.ok("plan", "p", "--out", "p.plan")
	pid := w.squat("a", "tcp=:18200")
	w.fails(2, "apply", "--plan", "p.plan").says("the ports on a have changed")
	w.sh("a", "kill %s", pid)

	w.move("svc.tar.gz", "svc.away")
	w.must(os.Symlink(svcPackage(t, "v2"), w.path("svc.tar.gz")))
	w.fails(2, "apply", "--plan", "p.plan").says("the package")
	w.move("svc.away", "svc.tar.gz")

	w.ok("plan", "q", "--out", "q.plan")
	w.inventory("%svars.greeting = \"edited since\"", cluster("p", "plain", "a", "a"))
	w.ok("apply", "--plan", "p.plan")
	equal(t, "what runs", each(w.expect("p", "running"), w.answer), []string{"p-node-1 v1 hello\n"})
	w.fails(2, "apply", "--plan", "q.plan").says("the state has changed")
	w.fails(2, "apply", "--plan", "berth.toml").says("not a saved plan")
}

func TestARolloutGoesOneAtATimeAndCanBeRolledBack(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	w.recipe("plain", plainService)
	text := cluster("p", "plain", "a", "b", "b")
	w.inventory("%s", text)
	w.ok("apply")
	w.fails(2, "rollback", "p").says("no previous")
	w.sh("a", "echo mine >/opt/berth/p-node-1/data/file")

	w.inventory("%svars.greeting = \"hi\"", withPackage(t, text, "v2"))
	inOrder(t, w.ok("apply", "--yes", "-v").output(), "end_upload", "end_upload", "stop_instance", "await_ready", "stop_instance", "await_ready", "stop_instance", "await_ready")
	contains(t, w.answer(w.expect("p", "running")[2]), "v2 hi")

	// The hosts have kept the previous package, so this machine need not.
	w.move("svc.tar.gz", "svc.away")
	w.ok("rollback", "p")
	equal(t, "answers", each(w.expect("p", "running"), w.answer), []string{"p-node-1 v1 hello\n", "p-node-2 v1 hello\n", "p-node-3 v1 hello\n"})
	w.ok("apply", "--yes").omits("upload")

	w.inventory("%s", withPackage(t, text, "v3"))
	stages := decode[struct{ Steps []struct{ Stage int } }](w.ok("apply", "--yes", "--batch", "2", "--json")).Steps
	equal(t, "stages", each(stages, func(s struct{ Stage int }) int { return s.Stage }), []int{0, 0, 1, 2, 2, 3, 4})
	equal(t, "the cache, and the instance", w.sh("a", "ls /opt/berth/.berth/cache | wc -l; cd /opt/berth/p-node-1; cat data/file; ls -A | grep -c berth"), "2\nmine\n1")
}

func TestAFailedRolloutUndoesItselfAndHoldsTheQuorum(t *testing.T) {
	w := onRealHosts(t, "a", "b", "c")
	w.recipe("voters", plainService+"quorum = true")
	// Only the third instance chokes, so that two have changed by then.
	w.write("voters/app.conf.tmpl", `{{if eq .Index 3}}{{.Vars.other}}{{end}} {{.Vars.greeting}}`)
	text := cluster("p", "voters", "a", "b", "c")
	w.inventory("%s", text)
	w.ok("apply")
	all := w.expect("p", "running")
	before := each(all, w.answer)
	quorum := w.keepDoing(func(int) error {
		down := slices.DeleteFunc(slices.Clone(all), func(i instance) bool { _, err := w.get(i, "http", "/"); return err == nil })
		// The three are not asked at one instant, so two count as down together only if the first still is.
		if len(down) > 1 {
			if _, err := w.get(down[0], "http", "/"); err != nil {
				return fmt.Errorf("down together: %v", ids(down))
			}
		}
		return nil
	})

	w.inventory("%svars = { greeting = \"hi\", other = \"broken\" }", withPackage(t, text, "v2"))
	w.fails(1, "apply", "--yes").says("| ", "the config is broken", "revert p-node-1: done", "rolled back")
	equal(t, "after a broken config", each(w.expect("p", "running"), w.answer), before)

	w.inventory("%s", strings.Replace(text, "svc.tar.gz", repack(t, "svc-empty", "touch README"), 1))
	w.fails(1, "apply", "--yes").says("app/bin/svc: not found", "rolled back")
	equal(t, "after a broken package", each(w.expect("p", "running"), w.answer), before)

	_, lost := quorum.stop()
	equal(t, "moments without a quorum", fmt.Sprint(lost), "[]")
	w.inventory("%s", text)
	w.nothingToDo()
	w.ok("status", "--check")
	equal(t, "cached packages", w.sh("a", "ls /opt/berth/.berth/cache | wc -l"), "1")
}

func TestAQuorumIsGuarded(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("voters", plainService+"quorum = true")
	w.inventory("%s", cluster("p", "voters", "a", "a", "a"))
	w.ok("apply")
	w.fails(2, "stop", "p", "--instance", "p-node-1,p-node-2").says("1 of 3 ready", "--force")
	w.ok("stop", "p", "--instance", "p-node-1")
	w.fails(2, "stop", "p", "--instance", "p-node-2").says("not ready now: p-node-1")
	w.fails(2, "restart", "p", "--rolling")
	w.fails(2, "scale", "p", "--remove", "p-node-2", "--yes")
	w.inventory("%svars.greeting = \"hi\"", cluster("p", "voters", "a", "a", "a"))
	w.fails(2, "apply", "--yes").says("quorum")
	w.expect("p", "stopped", "running", "running")
	w.ok("apply", "--yes", "--force")
	w.ok("stop", "p")
	w.ok("start", "p")
	inOrder(t, w.ok("restart", "p", "--rolling", "--batch", "3", "-v").output(), "stop_instance", "await_ready", "stop_instance", "await_ready", "stop_instance")
}

func TestARoleThatCanReloadIsNotRestarted(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("soft", plainService+`reload = 'kill -HUP "$BERTH_PID"'
		validate = '! grep invalid conf/app.conf'
		once = { "data/seed" = "app.conf.tmpl" }`)
	w.inventory("%s", cluster("p", "soft", "a"))
	w.ok("apply")
	before := w.expect("p", "running")
	w.inventory("%svars.greeting = \"hi\"", cluster("p", "soft", "a"))
	w.ok("apply", "--yes").says("1 reloaded")
	w.eventually("it has the new config", func() bool { return strings.Contains(w.answer(before[0]), "hi") })

	w.inventory("%svars.greeting = \"invalid\"", cluster("p", "soft", "a"))
	w.fails(1, "apply", "--yes").says("validate command rejects")
	equal(t, "the files", w.sh("a", "cd %s; cat conf/app.conf data/seed", before[0].Dir), "hi\nhello")
	equal(t, "the process", pids(w.expect("p", "running")), pids(before))
}

func TestClustersGoInTheOrderOfTheirUses(t *testing.T) {
	w := onEmbeddedHosts(t, "a")
	w.recipe("plain", plainService)
	w.recipe("user", plainService)
	w.write("user/app.conf.tmpl", `{{range .Used "db"}}{{.ID}} {{end}}`)
	w.inventory("%suses.db = \"z\"\n%s", cluster("app", "user", "a"), cluster("z", "plain", "a"))
	w.ok("apply")
	equal(t, "the user", w.answer(w.expect("app", "running")[0]), "app-node-2 v1 z-node-1 ")
	w.ok("scale", "z", "--add", "a")
	equal(t, "the user", w.answer(w.expect("app", "running")[0]), "app-node-2 v1 z-node-1 z-node-3 ")

	w.inventory("%suses.db = \"z\"\n%suses.up = \"app\"", cluster("app", "user", "a"), cluster("z", "plain", "a"))
	w.fails(2, "apply").says("app -> z -> app")
}

func TestSecretsAreNowhereButInTheirFiles(t *testing.T) {
	w := onRealHosts(t, "a")
	// Every program that starts on the host passes through one of these, which note their arguments.
	w.sh("a", `: >/tmp/args; chmod 666 /tmp/args; mkdir /opt/real
		for p in env awk grep setpriv timeout cat mv sed tar; do cp -L "$(command -v $p)" /opt/real/$p; printf '#!/bin/sh\necho "$*" >>/tmp/args; exec /opt/real/%%s "$@"\n' $p >/usr/local/bin/$p; chmod +x /usr/local/bin/$p; done`)
	w.recipe("plain", `start = 'echo "starting with $BERTH_VAR_GREETING"; exec app/bin/svc'
		ready.command = '''
		request=$(printf 'GET / HTTP/1.0\r\n\r\n.')
		test -n "$BERTH_VAR_OTHER" && berth_ask 127.0.0.1 $BERTH_PORT_HTTP "${request%.}" node'''`)
	w.write("secret.txt", "SECRET-of-the-file\n")
	w.inventory("%svars = { greeting = { env = \"WORD\" }, other = { command = \"cat secret.txt\" } }", cluster("p", "plain", "a", "a"))
	w.fails(2, "apply").says("WORD is not set")
	var printed string
	run := func(code int, args ...string) *process {
		p := w.fails(code, args...)
		printed += p.output()
		return p
	}

	w.env = []string{"WORD=SECRET-one"}
	run(0, "plan", "--out", "saved.plan")
	run(0, "apply", "--plan", "saved.plan", "-v")
	before := w.expect("p", "running")
	contains(t, w.answer(before[0]), "SECRET-one")
	w.nothingToDo()

	w.env = []string{"WORD=SECRET-two"}
	run(0, "plan").says("a secret changed")
	run(0, "apply", "--yes", "--json")
	contains(t, w.answer(w.expect("p", "running")[1]), "SECRET-two")

	w.env = []string{"WORD=SECRET-broken"}
	run(1, "apply", "--yes").says("starting with (secret)", "rolled back")
	contains(t, w.answer(w.expect("p", "running")[0]), "SECRET-two")

	w.sh("a", "echo edited >>%s/conf/app.conf", before[0].Dir)
	run(0, "plan").says("edited by hand")
	w.env = nil
	run(0, "restart", "p")
	run(0, "logs", "p").says("starting with (secret)")
	run(0, "exec", "p", "--", "env").says("BERTH_VAR_OTHER=(secret)")
	run(0, "history", "--json")
	run(0, "state", "backup", "backup.json")
	lacks(t, printed+w.read("berth.db")+w.read("saved.plan")+w.read("backup.json"), "SECRET")
	arguments := w.sh("a", "cat /tmp/args; ps -eo args; cat /var/log/sshd.log")
	contains(t, arguments, "--reuid plain")
	lacks(t, arguments, "SECRET")
	equal(t, "files with a secret that others could read", w.sh("a", "grep -rl SECRET- /opt/berth | grep -v /logs/ | xargs stat -c %%a | sort -u"), "600")
}

func TestLogsExecEndpointsAndFirewallSets(t *testing.T) {
	w := onRealHosts(t, "a", "b-2")
	w.simple("a", "b-2")
	a, b := w.hosts["a"].Address, w.hosts["b-2"].Address
	equal(t, "the connect string", w.ok("endpoints", "p", "--port", "http").output(), a+":18200,"+b+":18200\n")
	type group struct{ Targets []string }
	equal(t, "file_sd", decode[[]group](w.ok("endpoints", "p", "--format", "prometheus")), []group{{[]string{a + ":18200"}}, {[]string{b + ":18200"}}})
	w.fails(2, "endpoints", "p", "--port", "htp").says(`did you mean "http"`)
	refusal := decode[struct{ Error struct{ Message string } }](w.fails(2, "endpoints", "p", "--port", "htp", "--format", "json"))
	contains(t, refusal.Error.Message, "htp")

	rules := w.ok("ports", "--format", "nftables").says("18200-18239").output()
	w.sh("a", "nft -c -f - <<'END'\n%s\nEND", rules)

	lines := slices.Sorted(strings.Lines(w.ok("exec", "p", "--", "echo $(id -un) $PWD").output()))
	equal(t, "exec", lines, []string{"p-node-1 | plain /opt/berth/p-node-1\n", "p-node-2 | plain /opt/berth/p-node-2\n"})
	equal(t, "exec", w.ok("exec", "p", "--host", "a", "--", "printf", "%s|", "$HOME", "--json").output(), "p-node-1 | $HOME|--json|\n")
	w.fails(1, "exec", "p", "--", "test $BERTH_INDEX = 1").says("p-node-2 on b-2: the command ended with code 1").omits("p-node-1")
	w.fails(1, "exec", "p", "--timeout", "1s", "--", "sleep", "600").says("did not end within 1 s")

	follow := w.spawn("logs", "p", "-f")
	follow.awaitOutput("p-node-2 | ")
	w.ok("exec", "p", "--", "printf 'half ' >>logs/app.log")
	w.ok("exec", "p", "--", "echo line >>logs/app.log")
	follow.awaitOutput("p-node-1 app.log | half line\n")
	w.must(follow.command.Process.Signal(os.Interrupt))
	equal(t, "lines of the start", strings.Count(follow.exits(130).omits("interrupted", "stopping").output(), "serving"), 2)
}

func TestSystemdBringsInstancesBack(t *testing.T) {
	w := onRealHosts(t)
	w.addHosts(testenv.HostOptions{Systemd: true}, "a")
	w.addHosts(testenv.HostOptions{}, "bare")
	const supervised = "supervisor = \"systemd\"\n"
	w.inventory("%s%s", pair("p", "bare"), supervised)
	w.fails(2, "apply").says("systemd is not running")

	text := pair("p", "a", "a", "a")
	w.inventory("%s%s", text, supervised)
	w.ok("apply")
	all := w.expect("p", "running")
	contains(t, w.sh("a", "cat /proc/%d/cgroup; stat -c %%U /proc/%[1]d", all[0].PID), "berth-p-lead-1.service", "pair")
	becomes := func(statuses string) {
		w.eventually("they are "+statuses, func() bool {
			now := w.instances("p")
			return strings.Join(each(now, func(i instance) string { return i.Status }), " ") == statuses && now[0].Uptime+now[1].Uptime < 120
		})
	}
	w.sh("a", "kill -9 %d %d; while kill -0 %[1]d || kill -0 %[2]d; do sleep 0.05; done 2>/dev/null", all[0].PID, all[1].PID)
	becomes("running running running")

	w.ok("stop", "p", "--instance", "p-work-3")
	w.hosts["a"].PowerOff()
	w.must(w.hosts["a"].Boot())
	becomes("running running stopped")
	w.nothingToDo()

	w.inventory("%s%svars.greeting = \"broken\"", text, supervised)
	w.fails(1, "apply", "--yes").says("the config is broken", "rolled back")
	w.inventory("%s", text)
	w.ok("apply", "--yes")
	equal(t, "units", w.sh("a", "find /etc/systemd -name 'berth*'"), "")
	w.inventory("%s%s", text, supervised)
	w.ok("apply", "--yes")
	w.ok("restart", "p")
	w.expect("p", "running")
	w.ok("delete", "p", "--yes")
	equal(t, "what is left", w.processes("a", "pair")+w.sh("a", "find /etc/systemd -name 'berth*'; systemctl list-units --all --plain --no-legend 'berth*'"), "")
}

func TestAllUnpackANewPackageBeforeTheFirstStops(t *testing.T) {
	w := onRealHosts(t, "a", "b", "c")
	w.simple(w.names...)
	before := w.instances("p")
	const leftovers = "ls -d /opt/berth/*/.berth-ahead 2>/dev/null; :"
	w.inventory("%s", withPackage(t, cluster("p", "plain", w.names...), "v2"))
	w.sh("c", `mv /usr/bin/tar /usr/bin/tar.real; printf '#!/bin/sh\necho tar is broken; exit 2\n' >/usr/bin/tar; chmod +x /usr/bin/tar`)
	for _, batch := range []string{"1", "100%"} {
		w.fails(1, "apply", "--yes", "--batch", batch).says("cannot unpack p-node-3 on c", "tar is broken")
	}
	for n, i := range w.allAnswer("p", "v1 hello") {
		equal(t, "the process of "+i.ID, i.PID, before[n].PID)
		equal(t, "what is left on "+i.Host, w.sh(i.Host, leftovers), "")
	}

	// What a killed run has unpacked may not have reached the disk, so the next one does not take it up.
	w.sh("c", `printf '#!/bin/sh\necho >>/tmp/unpacked; exec tar.real "$@"\n' >/usr/bin/tar; install -m 666 /dev/null /tmp/unpacked`)
	w.killedAt("before update", "apply", "--yes")
	w.sh("c", "printf spoilt >$(echo /opt/berth/p-node-3/.berth-ahead/*/VERSION); : >/tmp/unpacked")
	output := w.ok("apply", "--yes", "--lock-wait", "1m").output()
	inOrder(t, output, "c: unpack p-node-3: done", "a: update and restart p-node-1: done")
	equal(t, "how often c has unpacked", w.sh("c", "wc -l </tmp/unpacked"), "1")
	w.allAnswer("p", "v2 hello")
	equal(t, "what is left", w.sh("c", leftovers), "")
}

func TestAKilledRolloutNeedsNoMoreRoomThanAWholeOne(t *testing.T) {
	w := onRealHosts(t, "a")
	// There is room for the old version and one new one.
	w.addHosts(testenv.HostOptions{Setup: "mkdir /opt/berth; mount -t tmpfs -o size=85m,mode=755 small /opt/berth"}, "tight")
	w.recipe("plain", plainService)
	want := func(version string) {
		w.local("mkdir -p app/bin; cp %s app/bin; printf %s >app/VERSION; head -c 25MB /dev/zero >app/padding", svcPath, version)
		w.local("tar -czf %s.tar.gz app", version)
		w.inventory("%s", w.ofPackage(version))
	}
	want("v1")
	w.ok("apply")
	// The next run has both instances left, or only the last, which then unpacks in its turn.
	for version, moment := range map[string]string{"v2": "before update", "v3": "after update"} {
		want(version)
		w.killedAt(moment, "apply", "--yes")
		w.sh("tight", "test -d /opt/berth/p-node-2/.berth-ahead")
		w.ok("apply", "--yes", "--lock-wait", "1m")
		w.allAnswer("p", version+" hello")
	}
}
