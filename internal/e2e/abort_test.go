//go:build linux

package e2e

import "testing"

func TestAbortSavesAnInstanceThatWasStillStopping(t *testing.T) {
	for name, command := range map[string][]string{
		"scale":  {"scale", "p", "--remove", "p-node-2", "--yes"},
		"delete": {"delete", "p", "--yes"},
	} {
		t.Run(name, func(t *testing.T) {
			w := onRealHosts(t, "a")
			w.recipe("slow", plainService+`stop = "`+waitsWhileHeld+`"`+"\nstop_grace = \"20s\"")
			w.inventory("%s", cluster("p", "slow", "a", "a"))
			w.ok("apply")
			w.sh("a", "echo precious >/opt/berth/p-node-2/data/file")
			w.killWhenHeldUp("a", command...)
			w.ok("status").says("`berth abort p`")
			w.ok("abort", "p")
			w.ok("apply")
			equal(t, "instances", ids(w.expect("p", "running")), []string{"p-node-1", "p-node-2"})
			equal(t, "its data", w.sh("a", "cat /opt/berth/p-node-2/data/file"), "precious")
			w.ok("status", "--check")
		})
	}
}

func TestAnAbortThatMissedAHostGoesOnWhenRunAgain(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	w.recipe("held", heldAtStart)
	w.inventory("%svars.greeting = \"good\"", cluster("p", "held", "a", "b"))
	w.ok("apply")
	w.inventory("%svars.greeting = \"bad\"", cluster("p", "held", "a", "b"))
	w.killWhenHeldUp("b", "apply", "--yes")
	w.stopSSH("a")
	w.fails(1, "abort", "p", "--yes").says("when a is back")
	w.startSSH("a")
	w.ok("abort", "p", "--yes")
	w.allAnswer("p", "v1 good")
	w.ok("status", "--check")
}

func TestARollbackThatFellShortDoesNotTurnAroundWhenRunAgain(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	w.recipe("plain", plainService)
	for _, greeting := range []string{"good", "bad"} {
		w.inventory("%svars.greeting = %q", cluster("p", "plain", "a", "b"), greeting)
		w.ok("apply", "--yes")
	}
	w.powerOff("b")
	w.fails(1, "rollback", "p")
	w.boot("b")
	w.ok("start", "p")
	w.ok("rollback", "p").says("ends an earlier rollback")
	w.allAnswer("p", "v1 good")
}

func TestPruneRefusesToKeepOnlyAnInstanceThatIsStopped(t *testing.T) {
	w := onRealHosts(t, "a")
	w.simple("a", "a")
	w.ok("stop", "p", "--instance", "p-node-1")
	w.inventory("%s", cluster("p", "plain", "a"))
	w.fails(2, "apply", "--prune", "--yes").says("keep only p-node-1", "berth start p")
	w.ok("start", "p")
	w.ok("apply", "--prune", "--yes")
	equal(t, "instances", ids(w.instances("p")), []string{"p-node-1"})
}
