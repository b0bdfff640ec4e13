//go:build linux

package e2e

import (
	"slices"
	"strings"
	"testing"

	"github.com/berth-cli/berth/testenv"
)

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

func TestAbortKnowsThatSystemdWillSeeAStopThrough(t *testing.T) {
	w := onRealHosts(t)
	w.addHosts(testenv.HostOptions{Systemd: true}, "a")
	w.recipe("slow", plainService+`stop = "`+waitsWhileHeld+`; kill $(cat run/pid)"`+"\nstop_grace = \"2m\"")
	w.write("slow/recipe.toml", strings.Replace(w.read("slow/recipe.toml"), "exec app", "echo $$ >run/pid; exec app", 1))
	w.inventory("%ssupervisor = \"systemd\"", cluster("p", "slow", "a"))
	w.ok("apply")
	doomed := w.expect("p", "running")[0].PID
	run := w.heldUp("a", "delete", "p", "--yes")
	run.kill()

	w.ok("abort", "p", "--lock-wait", "2m").says("not serving", "`berth start p`")
	w.fails(3, "status", "--check")
	start := w.spawn("start", "p", "-v")
	start.awaitOutput("take_lock")
	w.sh("a", "rm /tmp/hold")
	start.exits(0)
	if w.expect("p", "running")[0].PID == doomed {
		t.Fatal("start took the process that was being stopped for a running one")
	}
	equal(t, "the unit", w.sh("a", "systemctl is-active berth-p-node-1"), "active")
}

func TestAbortEndsARedisMoveWhoseSourceHasFailedOver(t *testing.T) {
	const keys = 1000
	w := onRealHosts(t, "a", "b", "c", "d")
	w.env = []string{"REDISCLI_AUTH=" + redisPassword}
	w.ok("recipes", "export", "redis-cluster", "held")
	const handOver = `	set_slots "$BERTH_TARGET_ADDRESS" "$BERTH_TARGET_PORT_CLIENT" "node $to"`
	hooks := strings.Replace(w.read("held/hooks.sh"), handOver, waitsWhileHeld+"\n"+handOver, 1)
	w.write("held/hooks.sh", hooks)
	text := strings.Replace(redisCluster(t, "a", "b", "c", "d"), `"redis-cluster"`, `"./held"`, 1)
	w.inventory("%sroles.replica.hosts = %s", text, list("a"))
	w.ok("apply")
	all := w.expect("r", "running")
	heir := all[4]
	source := all[slices.IndexFunc(all, func(i instance) bool { return i.ID == heir.Follows })]
	w.fill(w.redisClient(all), keys)
	w.killWhenHeldUp(source.Host, "scale", "r", "--remove", source.ID, "--yes")
	w.eventually("the replica is in step", func() bool { return w.redisCLI(heir, "dbsize") == w.redisCLI(source, "dbsize") })
	w.redisCLI(heir, "cluster", "failover", "takeover")
	w.awaitRedis(source, "slave", "role")

	w.ok("abort", "r", "--yes")
	for _, i := range all {
		w.awaitRedis(i, "cluster_state:ok", "cluster", "info")
	}
	w.hasRedisKeys(all, keys)
	w.ok("status", "--check")
}
