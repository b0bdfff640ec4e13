//go:build linux

package e2e

import (
	"os"
	"testing"
)

func TestAProtectedClusterOutlivesAnEmptyInventory(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("plain", plainService)
	text, other := cluster("p", "plain", "a", "a"), cluster("q", "plain", "a")
	w.inventory("%s%s", other, text)
	w.ok("apply")
	before := pids(w.expect("p", "running"))

	w.inventory("%s%sprotect = true", other, text)
	w.fails(2, "delete", "p", "--yes").says("p is protected")
	w.fails(3, "plan", "--check").says("protect it")
	w.ok("apply")
	w.nothingToDo()
	w.must(os.Remove(w.path("berth.db")))
	w.ok("state", "recover")

	w.write("berth.toml", "")
	w.fails(2, "apply", "--prune", "--yes", "--force").says("p is protected", "is the file whole?")
	w.fails(2, "delete", "p", "--yes", "--force", "--abandon").says("p is protected")
	w.expect("q", "running")

	// No other command takes the protection away.
	w.inventory("%s%s", other, text)
	w.ok("install", "p")
	w.ok("restart", "p", "--instance", "p-node-2")
	w.fails(2, "delete", "p", "--yes").says("run `berth apply p` first")
	equal(t, "the first process", w.expect("p", "running")[0].PID, before[0])
	w.ok("apply")
	w.ok("delete", "p", "--yes")
}

func TestProtectionCanBeTakenFromAClusterThatApplyCannotRepair(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("plain", plainService)
	w.inventory("%sprotect = true", cluster("p", "plain", "a"))
	w.ok("apply")
	w.inventory(`%srun_as = "other"`, cluster("p", "plain", "a"))
	w.fails(1, "apply").says("run_as cannot become", "Only the protection of p is taken away")
	w.ok("delete", "p", "--yes")
}
