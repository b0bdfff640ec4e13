//go:build linux

package e2e

import (
	"fmt"
	"strings"
	"testing"
)

func TestADaemonWithNoPidfileIsTrackedAndHoldsNothingOfBerths(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("bg", `start = "sleep 600 &"`)
	w.inventory("%s", cluster("b", "bg", "a"))
	w.ok("install", "b", "--start")
	i := w.expect("b", "running")[0]
	equal(t, "the process", w.sh("a", "ps -o args= -p %d", i.PID), "sleep 600")
	equal(t, "its descriptors", w.sh("a", "readlink /proc/%d/fd/* | sort -u | xargs", i.PID), "/dev/null "+i.Dir+"/logs/console.log")
	w.eventually("the session has ended", func() bool { return w.processes("a", "ops") == "" })
	w.sh("a", "flock -n /opt/berth/.berth/lock true")
	w.ok("stop", "b")
	equal(t, "processes", w.processes("a", "bg"), "")
}

func TestAFailedStartShowsTheLog(t *testing.T) {
	w := onRealHosts(t, "a")
	for name, c := range map[string]struct{ keys, want string }{
		"gone":    {`start = "sh -c 'echo $$ > run/pid; echo out of widgets'"` + "\npidfile = \"run/pid\"", "| out of widgets"},
		"nojava":  {`start = "exec no-such-java -jar x"`, "no-such-java: not found"},
		"ownlog":  {`start = "echo bad magic > logs/app.log; exit 3"` + "\nready = { tcp = \"http\" }", "| bad magic"},
		"deaf":    {`start = "echo thinking; exec sleep 600"` + "\nready = { tcp = \"http\" }\nstart_timeout = \"1s\"", "not ready within 1 s"},
		"escapes": {`start = 'printf "\033]0;owned\007"; exit 1'`, `\x1b]0;owned\x07`},
	} {
		w.recipe(name, c.keys)
		w.inventory("%s", cluster(name, name, "a"))
		w.fails(1, "install", name, "--start").says(c.want, "cannot start "+name).omits("\x1b")
	}
	w.expect("gone", "dead")
	w.expect("deaf", "unready")
}

func TestARecipeRaisesTheFileLimit(t *testing.T) {
	w := onRealHosts(t, "a")
	w.sh("a", "printf '* soft nofile 200\nroot soft nofile 200\n' >>/etc/security/limits.conf")
	w.recipe("many", plainService+"limits = { nofile = 3000 }")
	w.inventory("%s", cluster("m", "many", "a"))
	w.ok("install", "m", "--start")
	equal(t, "the limit", w.sh("a", "awk '/open files/ { print $4 }' /proc/%d/limits", w.expect("m", "running")[0].PID), "3000")
}

func TestAWrongPidfileNeverLeadsToASignal(t *testing.T) {
	w := onRealHosts(t, "a")
	w.inventory("%s", pair("p", "a"))
	w.ok("install", "p", "--start")
	dir := w.instances("p")[0].Dir
	// The same user's, so that a signal would land.
	bystander := w.sh("a", "setpriv --reuid pair setsid sleep 600 </dev/null >/dev/null 2>&1 & echo $!")
	for _, content := range []string{bystander, "", "0", "1", "-1"} {
		tamper := fmt.Sprintf("echo %s | setpriv --reuid pair tee %s/run/pid", content, dir)
		w.sh("a", "%s", tamper)
		w.expect("p", "running")
		w.ok("stop", "p")
		w.sh("a", "%s", tamper)
		w.expect("p", "stopped")
		equal(t, "processes", strings.Fields(w.processes("a", "pair"))[2:], []string{bystander, "sleep", "600"})
		w.ok("start", "p")
	}
	lacks(t, w.sh("a", "cat %s/data/events", dir), "stop")
}

func TestAZombieIsDead(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("orphan", `start = "sh -c 'app/bin/svc & echo $! > run/pid; exec sleep 600' &"
		pidfile = "run/pid"
		ready = { tcp = "http" }`)
	w.inventory("%s", cluster("z", "orphan", "a"))
	w.ok("install", "z", "--start")
	pid := w.expect("z", "running")[0].PID
	w.sh("a", "kill -9 %d", pid)
	w.eventually("it is a zombie", func() bool {
		return w.holds("a", "grep -q '^State:.Z' /proc/%d/status && test $(ls /proc/%[1]d/task | wc -l) = 1", pid)
	})
	w.expect("z", "dead")
	w.ok("start", "z")
	w.expect("z", "running")
	equal(t, "parents", strings.Count(w.processes("a", "orphan"), "sleep 600"), 1)
}

func TestAfterARebootAnOldPidNamesNothing(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("plain", plainService)
	w.inventory("%s", cluster("p", "plain", "a"))
	w.ok("install", "p", "--start")
	pid := w.expect("p", "running")[0].PID
	w.hosts["a"].PowerOff()
	w.must(w.hosts["a"].Boot())
	// The same user gets the very same pid.
	w.sh("a", `while :; do true & [ $! -lt %d ] || break; done; setpriv --reuid plain setsid sleep 600 </dev/null >/dev/null 2>&1 &`, pid-1)
	w.sh("a", "test -d /proc/%d", pid)
	w.expect("p", "dead")
	w.ok("stop", "p")
	contains(t, w.processes("a", "plain"), "sleep 600")
	w.ok("start", "p")
	w.expect("p", "running")
}

func TestStoppingOneClusterSparesItsTwin(t *testing.T) {
	w := onRealHosts(t, "a")
	w.inventory("%s%s", pair("blue", "a", "a"), pair("green", "a", "a"))
	w.ok("apply")
	green := w.expect("green", "running")
	w.ok("stop", "blue")
	equal(t, "green", pids(w.expect("green", "running")), pids(green))
	equal(t, "green's helper", strings.Count(w.processes("a", "pair"), "sleep 600"), 1)
}

func TestAnInstanceOutlivesTheConnectionThatStartedIt(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("plain", plainService)
	w.inventory("%s", cluster("p", "plain", "a"))
	w.ok("install", "p")
	for range 20 {
		w.ok("restart", "p")
		w.expect("p", "running")
	}
}

func TestAReadyProbeCanAskAPortAndACommand(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("plain", `start = "exec app/bin/svc"
		start_timeout = "2s"
		ready = { tcp = "http", also = "test -e /tmp/go || ! echo still warming up" }`)
	w.inventory("%s", cluster("p", "plain", "a"))
	w.fails(1, "apply").says("still warming up")
	w.sh("a", ": >/tmp/go")
	w.ok("apply")
	w.edit("plain/recipe.toml", `tcp = "http"`, `command = "true"`)
	w.fails(2, "plan").says("also goes with the tcp or http of ready")
}

func TestAProbeThatHangsIsNamedAsTheCause(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("plain", "start = 'exec app/bin/svc'\nstart_timeout = '1s'\nready = { command = 'sleep 600' }")
	w.inventory("%s", cluster("p", "plain", "a"))
	w.fails(1, "apply").says("its probe got no answer").omits("Killed")
}
