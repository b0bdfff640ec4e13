//go:build linux

package e2e

import (
	"fmt"
	"os"
	"testing"
)

// etcdThatHoldsRemovals is a package whose etcdctl waits before it removes a member, while its host is held.
func etcdThatHoldsRemovals(t testing.TB) string {
	return repack(t, "etcd-v3.4.0-held", `cp /usr/bin/etcd .; cp /usr/bin/etcdctl etcdctl.real
		printf '%s\n' '#!/bin/sh' 'case $* in *"member remove"*) `+waitsWhileHeld+` ;; esac' >etcdctl
		echo 'exec "$0.real" "$@"' >>etcdctl; chmod +x etcdctl`)
}

func TestRetiredMembersThatEtcdStillCountsCanBeStarted(t *testing.T) {
	w := onRealHosts(t, "a", "b", "c")
	w.inventory("[clusters.e]\nrecipe = \"etcd\"\npackage = %q\nhosts = %s", etcdThatHoldsRemovals(t), list(w.names...))
	w.ok("apply")
	all := w.expect("e", "running")
	w.putEtcdKey(all)

	// The first Ctrl-C would wait for the hook, and the second does not. So etcd never hears of the removal.
	shrink := []string{"scale", "e", "--remove", all[1].ID + "," + all[2].ID, "--yes"}
	run := w.heldUp("a", shrink...)
	run.interrupt()
	w.must(run.command.Process.Signal(os.Interrupt))
	run.exits(130)
	w.powerOff("a", "b", "c")
	w.boot("a", "b", "c")
	w.sh("a", "rm -f /tmp/hold")

	w.ok("start", "e")
	w.hasEtcdKey(w.etcdAgrees(all, 3))

	w.ok(shrink...)
	w.hasEtcdKey(w.etcdAgrees(w.expect("e", "running"), 1))
	w.ok("status", "--check")
}

// stillMembers checks that a removal has been taken back whole.
func (w *world) stillMembers(cluster string, before []instance) {
	w.t.Helper()
	want := fmt.Sprintf("%s,%s\n", before[0].endpoint("http"), before[1].endpoint("http"))
	equal(w.t, "endpoints", w.ok("endpoints", cluster).stdout.String(), want)
	w.ok("apply")
	equal(w.t, "the processes", pids(w.expect(cluster, "running")), pids(before))
	w.ok("status", "--check")
	w.nothingToDo()
}

func TestAMemberWhoseLeaveHookFailsIsAMemberAgain(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("clingy", plainService+"leave = \"test -e /tmp/may-leave\"\nstart_timeout = \"5s\"")
	w.inventory("%s", cluster("p", "clingy", "a", "a"))
	w.ok("apply")
	before := w.expect("p", "running")

	w.fails(1, "scale", "p", "--remove", before[1].ID, "--yes")
	w.stillMembers("p", before)

	w.sh("a", "touch /tmp/may-leave")
	w.ok("scale", "p", "--remove", before[1].ID, "--yes")
	equal(t, "the processes", pids(w.expect("p", "running")), pids(before[:1]))
}

func TestAbortTakesBackARemovalThatWasCutShort(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("clingy", plainService+fmt.Sprintf("leave = %q", waitsWhileHeld+"; exit 1"))
	w.inventory("%s", cluster("p", "clingy", "a", "a"))
	w.ok("apply")
	before := w.expect("p", "running")

	w.killWhenHeldUp("a", "scale", "p", "--remove", before[1].ID, "--yes")
	w.ok("abort", "p", "--yes")
	w.ok("status", "--check")
	w.stillMembers("p", before)
}

func TestAnAbandonedInstanceKeepsItsDataAndOtherClustersLeaveItAlone(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	w.recipe("plain", plainService)
	web := cluster("web", "plain", "a", "b")
	w.inventory("%s%s", cluster("db", "plain", "a", "b"), web)
	w.ok("apply")
	abandoned := w.expect("db", "running")[1]
	w.sh("b", "echo precious >%s/data/file", abandoned.Dir)
	w.stopSSH("b")
	w.ok("scale", "db", "--remove", abandoned.ID, "--abandon", "--keep-data", "--yes")
	w.startSSH("b")
	w.inventory("%s%s", cluster("db", "plain", "a"), web)

	w.ok("apply", "web", "--prune", "--yes")
	equal(t, "its files", w.sh("b", "cd %s && cat data/file conf/app.conf", abandoned.Dir), "precious\nhello")

	w.ok("apply", "db", "--prune", "--yes")
	w.hasOnlyItsData(abandoned)
	w.nothingToDo()
}

func TestKeepDataIsRememberedAcrossAKill(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("held", plainService+fmt.Sprintf("leave = %q", waitsWhileHeld))
	w.inventory("%s", cluster("db", "held", "a", "a"))
	w.ok("apply")
	leaver := w.expect("db", "running")[1]
	w.sh("a", "echo precious >%s/data/file", leaver.Dir)

	w.killWhenHeldUp("a", "scale", "db", "--remove", leaver.ID, "--keep-data", "--yes")
	w.inventory("%s", cluster("db", "held", "a"))
	w.ok("apply", "--prune", "--yes")
	w.hasOnlyItsData(leaver)
	w.nothingToDo()
}

func (w *world) hasOnlyItsData(i instance) {
	w.t.Helper()
	left := w.sh(i.Host, "cd %s 2>/dev/null && ls && cat data/file; :", i.Dir)
	equal(w.t, "what is left of "+i.ID, left, "data\nprecious")
	_, err := w.get(i, "http", "/")
	if err == nil {
		w.t.Fatalf("%s still serves", i.ID)
	}
}
