//go:build linux

package e2e

import (
	"strings"
	"testing"

	"github.com/berth-cli/berth/internal/words"
)

// formatted stamps its data with its version, and will not start on a later one's. A host can keep a version from starting.
const formatted = `start = """
mine=$(tr -d v <app/VERSION)
[ ! -e "/tmp/fails-$mine" ] || exit 1
[ "$(cat data/format || echo 0)" -le "$mine" ] || { echo cannot read the data; exit 1; }
echo "$mine" >data/format
[ ! -e "/tmp/fails-late-$mine" ] && exec app/bin/svc"""
ready = { tcp = "http" }
`

const versionRule = `[version]
command = "cat app/VERSION"
one_way = "major"
no_skip = "major"
`

func versions(all []instance) []string {
	return each(all, func(i instance) string { return i.Version })
}

// runningV1 starts the cluster p with an instance for each host named, and gives its entry in the inventory.
func runningV1(t *testing.T, recipe string, hosts ...string) (*world, string) {
	w := onRealHosts(t, words.Unique(hosts)...)
	w.recipe("formatted", recipe)
	text := cluster("p", "formatted", hosts...)
	w.inventory("%s", text)
	w.ok("apply")
	return w, text
}

func TestARefusedVersionStopsNothingAndLeavesNothingOpen(t *testing.T) {
	w, text := runningV1(t, formatted+versionRule, "a", "b")
	before := w.instances("p")
	equal(t, "the versions", versions(before), []string{"v1", "v1"})

	w.inventory("%s", withPackage(t, text, "v3"))
	w.ok("plan").says("checked after its upload", "It runs v1, and a later major version cannot be rolled back")
	w.fails(2, "apply", "--yes", "--force").says("p cannot go from v1 to v3", "go to 2 first")
	w.inventory("%s", withPackage(t, text, "unnumbered"))
	w.fails(2, "apply", "--yes").says("finds no version")
	w.ok("status", "--check")
	equal(t, "what is left", w.sh("a", "ls -A %s | grep berth-t || :", before[0].Dir), "")

	w.inventory("%s", withPackage(t, text, "v2"))
	w.onTerminal("apply").answers("Go ahead?", "y").answers("cannot be taken back", "n").exits(2).says("one-way")
	equal(t, "the processes", pids(w.instances("p")), pids(before))
	w.ok("apply", "--yes").says("from v1 to v2, which is one-way")
	w.ok("status").says("formatted v2")
	after := w.allAnswer("p", "v2 hello")

	w.fails(2, "rollback", "p", "--dry-run").says("one-way")
	w.fails(2, "rollback", "p", "--force").says("the change from v1 to v2 is one-way")
	w.inventory("%s", text)
	w.fails(2, "plan").says("p cannot go from v2 to v1")
	equal(t, "the processes", pids(w.instances("p")), pids(after))
}

func TestAOneWayRolloutThatFailsHalts(t *testing.T) {
	w, text := runningV1(t, formatted+versionRule, "a", "b", "a")
	w.sh("b", "touch /tmp/fails-late-2")
	w.inventory("%s", withPackage(t, text, "v2"))
	w.fails(1, "apply", "--yes").
		says("p is not rolled back", "Upgraded, and left so: p-node-1", "berth stop p --instance p-node-2")
	halted := w.expect("p", "running", "dead", "running")
	equal(t, "the versions", versions(halted), []string{"v2", "v2", "v1"})
	w.fails(2, "abort", "p", "--yes").says("one-way")
	w.fails(2, "rollback", "p").says("one-way")
	w.fails(3, "status", "--check").says("p-node-3 has v1").omits("calls it off")

	// By force, the old version fails on the first that it reaches, and the rest stay as they are.
	w.fails(1, "abort", "p", "--yes", "--force").says("cannot read the data")
	equal(t, "the first process", w.instances("p")[0].PID, halted[0].PID)
	w.fails(1, "apply", "--yes").says("p is not rolled back")

	w.sh("b", "rm /tmp/fails-late-2")
	w.ok("start", "p")
	contains(t, w.answer(w.instances("p")[1]), "v2")
	w.ok("apply", "--yes")
	w.allAnswer("p", "v2 hello")
	w.ok("status", "--check")
}

func TestARevertThatFailsPutsItsInstanceForwardAgain(t *testing.T) {
	w, text := runningV1(t, formatted, "a", "a", "b")
	w.sh("b", "touch /tmp/fails-2")
	w.inventory("%s", withPackage(t, text, "v2"))
	w.fails(1, "apply", "--yes").says("cannot read the data", "the new version runs again on p-node-2")
	answers := func() []string { return each(w.expect("p", "running"), w.answer) }
	mixed := []string{"p-node-1 v2 hello\n", "p-node-2 v2 hello\n", "p-node-3 v1 hello\n"}
	equal(t, "the answers", answers(), mixed)

	w.fails(1, "abort", "p", "--yes").says("the new version runs again on p-node-2")
	w.ok("restart", "p")
	equal(t, "the answers", answers(), mixed)
	w.sh("b", "rm /tmp/fails-2")
	w.ok("apply", "--yes")
	w.allAnswer("p", "v2 hello")
	w.ok("status", "--check")
}

func TestAVersionThatHasNeverBeenReadyCanBeTakenBackByForce(t *testing.T) {
	w, text := runningV1(t, formatted+versionRule, "a")
	w.sh("a", "touch /tmp/fails-2")
	w.inventory("%s", withPackage(t, text, "v2"))
	w.fails(1, "apply", "--yes").says("p is not rolled back").omits("To go on without", "Upgraded")
	w.fails(2, "scale", "p", "--add", "a").says("abort p --force").omits("calls it off")
	w.ok("stop", "p")
	w.ok("apply", "--yes")

	w.fails(2, "rollback", "p").says("No instance has been ready on v2")
	w.ok("rollback", "p", "--force")
	w.ok("start", "p")
	w.allAnswer("p", "v1 hello")
}

func TestAForcedWayBackThatFailsTakesNoOtherInstanceAlong(t *testing.T) {
	w, text := runningV1(t, formatted+versionRule, "a", "b")
	w.sh("b", "touch /tmp/fails-late-2")
	w.inventory("%s", withPackage(t, text, "v2"))
	w.fails(1, "apply", "--yes")
	w.fails(1, "abort", "p", "--yes", "--force").says("cannot read the data", "`berth apply p` goes on")

	w.ok("restart", "p", "--instance", "p-node-1")
	contains(t, w.answer(w.instances("p")[0]), "v2")
	w.inventory("%s", text)
	w.fails(2, "apply", "--yes").says("p cannot go from v2 to v1")
	w.sh("b", "rm /tmp/fails-late-2")
	w.inventory("%s", withPackage(t, text, "v2"))
	w.ok("apply", "--yes")
	w.allAnswer("p", "v2 hello")
}

func TestAnInstanceThatServesOnAnUpgradeWhichWasCutShortIsPutForwardAgain(t *testing.T) {
	w, text := runningV1(t, strings.Replace(formatted, "mine=", waitsWhileHeld+"\nmine=", 1)+versionRule, "a")
	w.inventory("%s", withPackage(t, text, "v2"))
	w.killWhenHeldUp("a", "apply", "--yes")
	w.eventually("it serves", func() bool { return w.instances("p")[0].Status == "running" })

	w.fails(1, "abort", "p", "--yes", "--force").says("the new version runs again on p-node-1")
	w.allAnswer("p", "v2 hello")
	w.ok("apply", "--yes")
	w.ok("status", "--check")
}
