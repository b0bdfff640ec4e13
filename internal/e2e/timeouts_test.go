//go:build linux

package e2e

import (
	"testing"

	"github.com/berth-cli/berth/testenv"
)

func TestAStopCommandHasItsOwnTimeAndWarns(t *testing.T) {
	for _, supervisor := range []string{"none", "systemd"} {
		t.Run(supervisor, func(t *testing.T) {
			w := onRealHosts(t)
			w.addHosts(testenv.HostOptions{Systemd: supervisor == "systemd"}, "a")
			w.recipe("slow", `start = "exec app/bin/svc $(cat /tmp/flags 2>/dev/null)"
				ready = { tcp = "http" }
				stop_grace = "1s"
				stop = "[ ! -e /tmp/fail ] || { echo no admin port; exit 1; }; sleep 7; touch logs/drained; pkill -x svc"`)
			text := cluster("p", "slow", "a") + "supervisor = \"" + supervisor + "\"\n"
			w.inventory("%s", text)
			w.ok("apply")
			dir := w.instances("p")[0].Dir
			w.ok("restart", "p").omits("warning")
			w.sh("a", "rm %s/logs/drained", dir)

			before := pids(w.instances("p"))
			w.inventory(`%son.a.timeouts.stop = "1s"`, text)
			w.ok("apply")
			w.nothingToDo()
			equal(t, "the process", pids(w.instances("p")), before)
			w.sh("a", "echo -stubborn >/tmp/flags")
			w.ok("stop", "p").says("warning: p-node-1: its stop command was cut off after 1 s")
			w.ok("start", "p")

			w.sh("a", "touch /tmp/fail")
			w.ok("stop", "p").says("its stop command failed: no admin port", "so it got KILL")
		})
	}
}

func TestALoadIsNoFailureWhileTheProbeSaysSo(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("large", `start = "exec app/bin/svc"
		timeouts = { start = "1s" }
		ready = { command = "[ ! -e /tmp/hold ] || { echo 40% loaded; exit 75; }" }`)
	text := cluster("p", "large", "a")
	w.inventory("%s", text)
	w.sh("a", "touch /tmp/hold")
	run := w.spawn("apply")
	run.awaitOutput("waiting for p-node-1: 40% loaded")
	w.sh("a", "rm /tmp/hold")
	run.exits(0)

	// Its time being over is no reason to start the load again, on the old version.
	w.sh("a", "touch /tmp/hold")
	w.inventory("%svars.greeting = \"hi\"\ntimeouts.load = \"1s\"", text)
	w.fails(1, "apply", "--yes").says("still loading after 1s", "raise timeouts.load").omits("rolled back")
	contains(t, w.answer(w.instances("p")[0]), "hi")
}

func TestEachHookHasATimeoutThatTheInventoryOverrides(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("slow", plainService+"setup = \"sleep 2\"\ntimeouts = { setup = \"1s\" }")
	text := cluster("p", "slow", "a")
	w.inventory("%s", text)
	w.fails(1, "apply").says("setup command failed", "did not end within 1 s")
	w.inventory(`%sroles.node.timeouts.set_up = "1m"`, text)
	w.fails(2, "apply").says(`no timeout named "set_up"`, `"setup"`)
	w.inventory(`%sroles.node.timeouts.setup = "1m"`, text)
	w.ok("apply")
	w.nothingToDo()
}
