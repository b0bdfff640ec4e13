//go:build linux

package e2e

import "testing"

func TestAOneShotInstallThatFailedIsFinishedByItself(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("picky", "start = \"test -e /tmp/fixed && exec app/bin/svc\"\nready = { tcp = \"http\" }\n")
	w.inventory("")
	install := []string{"install", "p", "--recipe", "./picky", "--package", "svc.tar.gz", "--hosts", "a", "--start"}
	w.fails(1, install...).says("`berth install p --recipe ./picky").omits("berth apply")
	w.ok("status").says("run it again")
	w.sh("a", "touch /tmp/fixed")
	w.ok(install...)
	w.expect("p", "running")
	w.ok("status", "--check")
}

func TestASavedPlanThatAQuorumHoldsUpNamesANewPlan(t *testing.T) {
	w := onRealHosts(t, "a", "b", "c")
	w.recipe("vote", plainService+"quorum = true")
	w.inventory("%s", cluster("p", "vote", "a", "b", "c"))
	w.ok("apply")
	w.stopSSH("c")
	w.inventory("%svars.greeting = \"new\"", cluster("p", "vote", "a", "b", "c"))
	w.fails(1, "plan", "--out", "held.plan")
	w.fails(1, "apply", "--plan", "held.plan").says("`berth plan --force`")
	w.fails(1, "plan", "--force", "--out", "forced.plan")
	w.fails(1, "apply", "--plan", "forced.plan", "--yes").says("2 restarted")
}

func TestAPromotionWithoutACommandNamesTheWayToANewerRecipe(t *testing.T) {
	const shards = plainService + `start_timeout = "3s"
[[roles]]
name = "copy"
follows = "node"
follow = "touch data/follows"
ports = { pair-work = ["http"] }
start_timeout = "3s"
` + plainService + `
[partitions]
role = "node"
count = 4
assign = "test ! -e data/follows"
`
	w := onRealHosts(t, "a", "b")
	w.recipe("shards", shards)
	w.inventory("%sroles.copy.hosts = %s", cluster("p", "shards", "a", "b"), list("a"))
	w.ok("apply")
	w.stopSSH("b")
	remove := []string{"scale", "p", "--remove", "p-node-2", "--abandon", "--yes"}
	w.recipe("shards", shards+`promote = "rm data/follows"`)

	w.fails(1, remove...).says("`berth abort p` and `berth apply p`")
	w.spawn("abort", "p").exitsWithOneOf(0, 1)
	w.fails(1, "apply", "p")
	w.ok(remove...).says("1 promoted")
	w.ok("status", "--check")
}
