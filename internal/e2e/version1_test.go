//go:build linux

package e2e

import (
	"fmt"
	"os"
	"testing"
)

// testdata/v1 is what format version 1 stored: a state file, a backup and a host's root. Every later berth must take all three.

func (w *world) knowsTheFixture() {
	w.t.Helper()
	equal(w.t, "instances", each(w.instances("p", "--offline"), func(i instance) string { return fmt.Sprint(i.ID, " ", i.Status, " ", i.Dir, " ", i.Ports) }),
		[]string{"p-node-2 stopped /opt/berth/p-node-2 map[http:18201]", "p-node-6 running /opt/berth/p-node-6 map[http:18202]"})
	equal(w.t, "shares", w.table("p").shares(), map[string]int{"p-node-2": 3, "p-node-6": 3})
	w.ok("plan", "--offline", "--check")
}

func TestAVersion1StateAndBackupOpen(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.must(os.CopyFS(w.dir, os.DirFS("testdata/v1")))
	for range 2 {
		w.knowsTheFixture()
		w.ok("history").says("berth scale p --add a")
		w.fails(2, "endpoints", "p", "--instance", "p-node-1").says("left at epoch")
		w.must(os.Remove(w.path("berth.db")))
		w.ok("state", "restore", "backup.json", "--offline")
	}
}

func TestAVersion1HostIsRecoveredAndRun(t *testing.T) {
	w := onRealHosts(t, "a")
	w.must(os.CopyFS(w.dir, os.DirFS("testdata/v1")))
	w.must(os.Remove(w.path("berth.db")))
	w.local("cp host.tar.gz %s", scratch)
	w.sh("a", "useradd -r idle; tar -C /opt -xzf %s/host.tar.gz", scratch)
	w.ok("state", "recover")
	w.knowsTheFixture()

	w.env = []string{"WORD=made-up"}
	equal(t, "what a rebooted host needs", each(w.planOf("apply").Steps, func(s planStep) string { return s.Action + " " + s.Instance }), []string{"start p-node-6"})
	w.ok("rollback", "p")
	equal(t, "the config", w.sh("a", "cat /opt/berth/p-node-6/conf/app.conf"), "hello made-up")
	w.ok("delete", "p", "--yes")
	equal(t, "what is left", w.processes("a", "idle")+w.sh("a", "ls /opt/berth"), "")
}
