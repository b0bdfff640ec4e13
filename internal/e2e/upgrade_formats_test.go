//go:build linux

package e2e

import (
	"fmt"
	"os"
	"testing"

	"github.com/berth-cli/berth/state"
)

// releaseRunsShards has the last release run the cluster s, with an instance on each of three hosts.
func releaseRunsShards(t *testing.T) (*world, []instance) {
	w := onRealHosts(t, "a", "b", "c")
	w.inventory("%s", cluster("s", "shards", "a", "b", "c"))
	w.release().ok("apply")
	return w, w.release().expect("s", "running")
}

// releaseSeesANewerFormat checks that the release refuses what today's berth has stored, if the format has moved on.
func (w *world) releaseSeesANewerFormat(args ...string) {
	w.t.Helper()
	run := w.release().spawn(args...)
	if state.Version == releaseFormat {
		run.exits(0)
		return
	}
	run.exits(2).says("upgrade berth")
}

func TestUpgradeMigratesNothingByReading(t *testing.T) {
	w, before := releaseRunsShards(t)
	// With a change to plan, a dry run has something that it could write.
	w.inventory("%svars.greeting = \"hi\"", cluster("s", "shards", "a", "b", "c"))
	stored := w.read("berth.db")
	records := w.recordsOn("a", "b", "c")
	for _, args := range [][]string{
		{"status"}, {"plan"}, {"plan", "--out", "saved.plan"}, {"endpoints", "s"}, {"history"}, {"ports"},
		{"partitions", "s"}, {"locate", "s", "key"}, {"logs", "s"}, {"check"}, {"exec", "s", "--", "true"},
		{"apply", "--dry-run"}, {"state", "backup", "backup.json"},
	} {
		w.ok(args...)
		if w.read("berth.db") != stored {
			t.Fatalf("berth %v wrote to the state", args)
		}
		equal(t, fmt.Sprint("the records after berth ", args), w.recordsOn("a", "b", "c"), records)
	}
	equal(t, "the records' formats", w.recordFormats("a", "b", "c"), []int{releaseFormat})
	equal(t, "the state's format", w.stateFormat(), releaseFormat)

	// The operator can still go back to the release.
	equal(t, "the processes", pids(w.release().expect("s", "running")), pids(before))
	w.release().ok("apply", "--yes")
	w.release().allAnswer("s", "v1 hi")
}

func TestUpgradeMigratesWithTheFirstChange(t *testing.T) {
	w, before := releaseRunsShards(t)
	w.ok("restart", "s", "--host", "a")
	equal(t, "the state's format", w.stateFormat(), state.Version)
	equal(t, "the records' formats", w.recordFormats("a", "b", "c"), []int{state.Version})
	equal(t, "the other processes", pids(w.expect("s", "running")[1:]), pids(before[1:]))
	w.nothingToDo()
	inOrder(t, w.ok("history").output(), "berth apply", "berth restart s")

	w.releaseSeesANewerFormat("status")
	w.releaseSeesANewerFormat("apply")
	w.ok("state", "backup", "backup.json")
	w.releaseSeesANewerFormat("state", "restore", "backup.json", "--offline", "--state", "other.db")
}

func TestUpgradeMigratesAHostThatWasAwayLater(t *testing.T) {
	w, before := releaseRunsShards(t)
	table := w.release().table("s")
	oldRecords := w.recordsOn("c")
	w.stopSSH("c")
	w.spawn("stop", "s", "--host", "a").exitsWithOneOf(0, 1)
	w.startSSH("c")
	equal(t, "the state's format", w.stateFormat(), state.Version)
	equal(t, "the records' formats", w.recordFormats("a", "b"), []int{state.Version})
	equal(t, "the records on the host that was away", w.recordsOn("c"), oldRecords)
	known := w.instances("s", "--offline")

	w.must(os.Remove(w.path("berth.db")))
	w.ok("state", "recover")
	equal(t, "the recovered instances", w.instances("s", "--offline"), known)
	equal(t, "the recovered table", w.table("s").Partitions, table.Partitions)

	w.ok("apply")
	w.expect("s", "stopped", "running", "running")
	w.ok("start", "s")
	equal(t, "the records' formats", w.recordFormats("a", "b", "c"), []int{state.Version})
	equal(t, "the processes", pids(w.expect("s", "running")[1:]), pids(before[1:]))
	w.nothingToDo()
}

func TestUpgradeRestoresTheBackupsOfTheRelease(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	old := w.release()
	text := cluster("s", "shards", "a", "a", "b")
	w.inventory("%s%s", text, pair("gone", "b"))
	old.ok("apply")
	w.inventory("%svars.greeting = \"hi\"", text)
	old.ok("apply", "--yes")
	old.ok("delete", "gone", "--yes")
	old.ok("state", "backup", "backup.json")
	before, table := old.expect("s", "running"), old.table("s")

	// The release made this one by itself, before the delete.
	automatic := w.local("ls berth.db.backups/* | tail -n 1")
	w.ok("state", "restore", automatic, "--offline", "--state", "other.db")
	equal(t, "the deleted cluster", len(w.instances("gone", "--offline", "--state", "other.db")), 1)

	w.must(os.Remove(w.path("berth.db")))
	w.ok("state", "restore", "backup.json")
	equal(t, "the processes", pids(w.expect("s", "running")), pids(before))
	equal(t, "the table", w.table("s").Partitions, table.Partitions)
	w.ok("history").says("berth delete gone")
	w.ok("status", "--check")
	w.nothingToDo()
	w.ok("rollback", "s")
	w.allAnswer("s", "v1 hello")
}

func TestUpgradeAppliesThePlansThatTheReleaseSaved(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	old := w.release()
	w.recipe("plain", plainService)
	w.inventory("%s", cluster("p", "plain", "a", "a"))
	old.ok("apply")

	grown := withPackage(t, cluster("p", "plain", "a", "a", "b"), "v2") + "vars.greeting = \"hi\"\n"
	w.inventory("%s%s", grown, cluster("s", "shards", "a", "b", "b"))
	old.ok("plan", "--out", "all.plan")
	old.ok("plan", "s", "--out", "overtaken.plan")
	inventory := w.read("berth.toml")
	w.inventory("%svars.greeting = \"edited since\"", cluster("p", "plain", "a"))

	w.ok("apply", "--plan", "all.plan", "--yes")
	equal(t, "instances", len(w.allAnswer("p", "v2 hi")), 3)
	equal(t, "owners", len(w.table("s").shares()), 3)
	w.fails(2, "apply", "--plan", "overtaken.plan", "--yes")
	w.write("berth.toml", inventory)
	w.nothingToDo()
}

func TestUpgradeAppliesAPlanThatTheReleaseSavedWithNoState(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("plain", plainService)
	w.inventory("%s", cluster("p", "plain", "a"))
	w.release().ok("plan", "--out", "first.plan")
	w.ok("apply", "--plan", "first.plan")
	w.allAnswer("p", "v1 hello")
	w.nothingToDo()
}
