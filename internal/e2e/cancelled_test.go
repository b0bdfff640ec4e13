//go:build linux

package e2e

import (
	"os"
	"testing"
)

// heldAtStart is a role that notes each setup, and whose start waits for as long as /tmp/hold is there.
const heldAtStart = `start = "touch /tmp/began; while [ -e /tmp/hold ]; do sleep 0.1; done; exec app/bin/svc"
	ready = { tcp = "http" }
	setup = "echo run >> data/setups"
`

// cancelJob kills an apply once it is held up on the host, and recovers on an empty disk.
func (w *world) cancelJob(host string) {
	w.t.Helper()
	w.sh(host, "rm -f /tmp/began; touch /tmp/hold")
	run := w.spawn("apply", "--prune", "--yes")
	w.eventually("the run is held up", func() bool { return w.holds(host, "test -e /tmp/began") })
	run.kill()
	w.sh(host, "rm /tmp/hold")
	w.must(os.Remove(w.path("berth.db")))
	w.ok("state", "recover", "--lock-wait", "1m")
	w.ok("status").says("unfinished: `berth apply --prune --yes`")
}

func TestTheJobAfterACancelledOneGoesByWhatTheHostsHave(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("held", heldAtStart)
	first := cluster("p", "held", "a")
	second := withPackage(t, first, "v2") + `vars.greeting = "hi"`
	serves := func(inventory, answer string) {
		t.Helper()
		w.inventory("%s", inventory)
		w.ok("apply", "--yes")
		equal(t, "the answer", w.answer(w.expect("p", "running")[0]), "p-node-1 "+answer+"\n")
		equal(t, "setups, and leftovers", w.sh("a", "cd /opt/berth/p-node-1; cat data/setups; ls -d .berth-next .berth-undo* 2>/dev/null; :"), "run")
		w.nothingToDo()
	}

	// The first install is cancelled for a newer commit.
	w.inventory("%s", first)
	w.cancelJob("a")
	serves(second, "v2 hi")

	// A rollout is cancelled, and its commit reverted.
	w.inventory("%s", first)
	w.cancelJob("a")
	w.inventory("%s", second)
	w.ok("plan").says("its host has another package than was recorded")
	serves(second, "v2 hi")
}

func TestACancelledJoinThatIsRevertedLeavesNoMember(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("held", heldAtStart+`before_join = "touch data/member.$BERTH_TARGET_ID"
		leave = "rm -f data/member.$BERTH_TARGET_ID"`)
	w.inventory("%s", cluster("p", "held", "a"))
	w.ok("apply")
	w.inventory("%s", cluster("p", "held", "a", "a"))
	w.cancelJob("a")
	equal(t, "the service's records", w.sh("a", "ls /opt/berth/p-node-1/data | xargs"), "member.p-node-2 setups")
	w.inventory("%s", cluster("p", "held", "a"))
	w.ok("apply", "--prune", "--yes")
	equal(t, "the service's records, and the directories", w.sh("a", "{ ls /opt/berth/p-node-1/data; ls /opt/berth; } | xargs"), "setups p-node-1")
}

func TestACancelledRemovalStaysOne(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("held", plainService+`leave = "touch /tmp/began; while [ -e /tmp/hold ]; do sleep 0.1; done"`)
	w.inventory("%s", cluster("p", "held", "a", "a"))
	w.ok("apply")
	w.inventory("%s", cluster("p", "held", "a"))
	w.cancelJob("a")
	w.ok("status").says("p-node-2: being removed")
	w.inventory("%s", cluster("p", "held", "a", "a"))
	w.ok("apply", "--prune", "--yes")
	equal(t, "instances", ids(w.expect("p", "running")), []string{"p-node-1", "p-node-4"})
}
