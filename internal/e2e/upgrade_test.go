//go:build linux

package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/go-zookeeper/zk"

	"github.com/berth-cli/berth/testenv"
)

// In these tests the last release sets clusters up, and today's berth takes them over.

// releaseKilledInMidRollout leaves p-node-1 on v2, p-node-2 in the middle of its update, and p-node-3 on v1.
// The cluster q is settled.
func releaseKilledInMidRollout(t *testing.T) (w *world, p, q []instance) {
	w = onRealHosts(t, "a", "b")
	w.recipe("held", heldAtStart)
	text, settled := cluster("p", "held", "a", "b", "a"), pair("q", "a", "b")
	w.inventory("%s%s", settled, text)
	w.release().ok("apply")
	q = w.release().expect("q", "running")

	w.inventory("%s%svars.greeting = \"hi\"", settled, withPackage(t, text, "v2"))
	w.release().killWhenHeldUp("b", "apply", "--yes")
	w.eventually("the second has started", func() bool { return w.release().instances("p")[1].Status == "running" })
	p = w.release().instances("p")
	contains(t, w.answer(p[0]), "v2 hi")
	contains(t, w.answer(p[2]), "v1 hello")

	w.fails(3, "status", "p", "--check").says("unfinished")
	w.ok("plan", "q", "--check")
	equal(t, "the processes", pids(w.instances("p")), pids(p))
	return w, p, q
}

func TestUpgradeFinishesARolloutOfTheRelease(t *testing.T) {
	w, p, q := releaseKilledInMidRollout(t)
	w.ok("apply", "--yes")
	equal(t, "the process that was updated already", w.allAnswer("p", "v2 hi")[0].PID, p[0].PID)
	w.nothingToDo()
	w.ok("status", "--check")

	w.ok("rollback", "p")
	w.allAnswer("p", "v1 hello")
	equal(t, "the settled cluster", pids(w.expect("q", "running")), pids(q))
}

func TestUpgradeRollsBackARolloutOfTheRelease(t *testing.T) {
	w, p, q := releaseKilledInMidRollout(t)
	w.ok("rollback", "p")
	equal(t, "the process that was never updated", w.allAnswer("p", "v1 hello")[2].PID, p[2].PID)
	equal(t, "the settled cluster", pids(w.expect("q", "running")), pids(q))
	w.ok("status", "--check")
	w.inventory("%s%s", pair("q", "a", "b"), cluster("p", "held", "a", "b", "a"))
	w.nothingToDo()
}

func TestUpgradeFinishesThePartitionMovesOfTheRelease(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	old := w.release()
	w.inventory("%s", cluster("s", "shards", "a", "a", "a"))
	old.ok("apply")
	w.inventory("%s", cluster("s", "shards", "a", "a", "a", "b"))
	old.ok("apply")
	all := old.expect("s", "running")
	w.sh("a", "touch /tmp/hold")
	run := old.spawn("rebalance", "s")
	w.eventually("a batch is under way", func() bool { return w.holds("a", "test -e %s/data/migrated", all[0].Dir) })
	run.kill()
	w.sh("a", "rm /tmp/hold")
	w.awaitUnlocked()
	equal(t, "the table", w.table("s"), old.table("s"))
	equal(t, "partitions on their way", w.table("s").shares()["s-node-1 migrating"], 2)

	w.ok("rebalance", "s")
	equal(t, "shares", w.table("s").shares(), map[string]int{all[0].ID: 8, all[1].ID: 8, all[2].ID: 7, all[3].ID: 7})
	batch := "0,3 " + all[3].endpoint("http")
	equal(t, "the batch that was cut short", w.sh("a", "cat %s/data/migrated", all[0].Dir), batch+"\n"+batch)
	equal(t, "the table on a host", w.tableBeside(all[3]), w.table("s"))
	equal(t, "the processes", pids(w.expect("s", "running")), pids(all))
	w.ok("status", "--check")
	w.nothingToDo()
}

func TestUpgradeKeepsAFrontInStepWithItsBackend(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	w.recipe("plain", plainService)
	w.inventory("%s%s", front(t, "edge", "web", `port = "http"`), cluster("web", "plain", "a", "b"))
	w.release().ok("apply")
	w.release().ok("stop", "web", "--host", "b")
	edge := w.release().expect("edge", "running")[0]
	workers := w.sh("a", "pgrep -u nginx")
	requests := w.keepDoing(func(int) error {
		_, err := w.get(edge, "client", "/")
		return err
	})
	routed := func() string { return w.sh("a", "grep -o 'web-node-[0-9]*' %s/conf/nginx.conf | xargs", edge.Dir) }

	// The nginx recipe is newer. Only an apply rolls it out, and by a reload.
	backends := pids(w.release().instances("web"))
	w.ok("status", "--check")
	w.ok("start", "edge")
	w.ok("plan").says("conf/hooks.sh changed", "reload").omits("restart")
	for _, step := range w.planOf("plan").Steps {
		if step.Action != "record" {
			equal(t, "the instance of a step on a host", step.Instance, edge.ID)
		}
	}
	equal(t, "the workers, which a reload would replace", w.sh("a", "pgrep -u nginx"), workers)
	w.ok("apply", "--yes")
	w.nothingToDo()
	equal(t, "the front's process", w.expect("edge", "running")[0].PID, edge.PID)
	equal(t, "the backend's processes", pids(w.instances("web")), backends)
	equal(t, "the backends", routed(), "web-node-1")
	w.ok("start", "web")
	equal(t, "the backends", routed(), "web-node-1 web-node-2")
	w.ok("scale", "web", "--remove", "web-node-1", "--yes")
	equal(t, "the backends", routed(), "web-node-2")
	equal(t, "the front's process", w.expect("edge", "running")[0].PID, edge.PID)
	_, failed := requests.stop()
	equal(t, "failed requests", fmt.Sprint(failed), "[]")
}

func TestUpgradeKeepsEtcdAndItsData(t *testing.T) {
	w := onRealHosts(t, "a", "b", "c")
	w.inventory("%s", etcd(t, "e", "0", "a", "b", "c"))
	w.release().ok("apply")
	before := w.release().expect("e", "running")
	w.putEtcdKey(before)
	w.takesOver("e")

	w.ok("scale", "e", "--remove", before[2].ID, "--add", "c", "--yes")
	replaced := w.etcdAgrees(w.expect("e", "running"), 3)
	equal(t, "the members that stay", pids(replaced[:2]), pids(before[:2]))
	w.inventory("%s", etcd(t, "e", "1", "a", "b", "c"))
	w.ok("apply", "--yes")
	equal(t, "the build", w.sh("a", "cat %s/app/BUILD", before[0].Dir), "1")
	w.hasEtcdKey(w.etcdAgrees(w.expect("e", "running"), 3))
	w.nothingToDo()
}

func TestUpgradeRollsOutTheNewerZooKeeperRecipeOnlyByApply(t *testing.T) {
	w := onRealHosts(t, "a", "b", "c")
	w.inventory("%s", zookeeper(t, "zk", "0", "a", "b", "c"))
	w.release().ok("apply")
	before := w.release().expect("zk", "running")
	_, err := w.zkClient(before[0]).Create("/note", []byte("kept"), 0, zk.WorldACL(zk.PermAll))
	w.must(err)

	w.ok("start", "zk")
	w.ok("plan").says("conf/hooks.sh changed", "quorumListenOnAllIPs")
	equal(t, "the processes before an apply", pids(w.expect("zk", "running")), pids(before))
	w.ok("apply", "--yes")
	for _, i := range w.zkAgrees("zk", 3) {
		equal(t, "the znode through "+i.ID, w.znode(i, "/note"), "kept")
	}
	w.nothingToDo()
}

func TestUpgradeKeepsRedisAndItsData(t *testing.T) {
	const keys = 3000
	w := onRealHosts(t, "a", "b", "c")
	w.env = []string{"REDISCLI_AUTH=" + redisPassword}
	w.inventory("%sroles.replica.hosts = %s", redisCluster(t, "a", "b", "c"), list("a", "b", "c"))
	w.release().ok("apply")
	before := w.release().expect("r", "running")
	w.fill(w.redisClient(before), keys)
	leaderOf := func(i instance) string { return i.Follows }
	table := w.release().table("r")

	w.ok("status", "--check")
	w.ok("start", "r")
	w.ok("plan").says("conf/persistence.sh changed")
	equal(t, "the table", w.table("r").Partitions, table.Partitions)
	equal(t, "who follows whom", each(w.instances("r"), leaderOf), each(before, leaderOf))

	w.ok("scale", "r", "--add", "a")
	w.ok("rebalance", "r")
	w.redisIsWhole(7, 4096, 4096, 4096, 4096)
	equal(t, "the processes", pids(w.instances("r")[:6]), pids(before))
	w.hasRedisKeys(before, keys)
}

func TestUpgradeRollsOutTheNewerRedisRecipeWithoutLosingAKey(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	w.env = []string{"REDISCLI_AUTH=" + redisPassword}
	text := redisCluster(t, "a", "b", "a") + "roles.replica.hosts = " + list("b", "a", "b") + "\n"
	w.inventory("%s%s", text, noPersistence)
	w.release().ok("apply")
	before := w.instances("r")
	w.fill(w.redisClient(before), someKeys)
	noWriteIsLost := w.redisWriter()
	w.ok("apply", "--yes", "--batch", "3")
	w.replicasAreInStep()
	w.nothingToDo()

	// The older recipe knows of no handover, and the way back to it must have one all the same.
	w.ok("rollback", "r", "--batch", "3")
	noWriteIsLost()
	w.hasRedisKeys(before, someKeys)
}

func TestUpgradeConvertsThePersistenceOfAStoppedRedis(t *testing.T) {
	w := onRealHosts(t, "a")
	w.env = []string{"REDISCLI_AUTH=" + redisPassword}
	w.inventory(`%svars.appendonly = "no"`, redisCluster(t, "a", "a", "a"))
	w.release().ok("apply")
	w.fill(w.redisClient(w.instances("r")), someKeys)
	w.release().ok("stop", "r")
	w.inventory("%s", redisCluster(t, "a", "a", "a"))
	w.ok("install", "r", "--start")
	w.hasRedisKeys(w.instances("r"), someKeys)
}

func TestUpgradeKeepsTheUnitsOfTheRelease(t *testing.T) {
	w := onRealHosts(t)
	w.addHosts(testenv.HostOptions{Systemd: true}, "a")
	text := pair("p", "a", "a", "a") + "supervisor = \"systemd\"\n"
	w.inventory("%s", text)
	w.release().ok("apply")
	w.release().ok("stop", "p", "--instance", "p-work-3")
	w.takesOver("p")

	// The units of the instances that this leaves alone must work with the records that it rewrites.
	before := w.instances("p")
	w.ok("restart", "p", "--instance", "p-work-2")
	equal(t, "the lead", w.expect("p", "running", "running", "stopped")[0].PID, before[0].PID)
	w.powerOff("a")
	w.boot("a")
	w.eventually("systemd has started what was running", func() bool {
		statuses := each(w.instances("p"), func(i instance) string { return i.Status })
		return strings.Join(statuses, " ") == "running running stopped"
	})
	w.nothingToDo()

	w.ok("start", "p")
	w.inventory("%svars.greeting = \"hi\"", text)
	w.ok("apply", "--yes")
	for _, i := range w.expect("p", "running") {
		contains(t, w.answer(i), "hi from")
		contains(t, w.sh("a", "cat /proc/%d/cgroup", i.PID), "berth-"+i.ID+".service")
	}
	w.ok("delete", "p", "--yes")
	equal(t, "what is left", w.processes("a", "pair")+w.sh("a", "find /etc/systemd -name 'berth*'"), "")
}

func TestUpgradeRunsTheRecipesThatTheReleaseExported(t *testing.T) {
	w := onRealHosts(t, "a")
	w.env = []string{"REDISCLI_AUTH=" + redisPassword}
	text := etcd(t, "e", "0", "a") + redisCluster(t, "a", "a", "a") + zookeeper(t, "zk", "0", "a")
	text += front(t, "edge", "e", `protocol = "grpc"`)
	for _, name := range []string{"etcd", "redis-cluster", "zookeeper", "nginx"} {
		w.release().ok("recipes", "export", name, "my-"+name)
		w.ok("recipes", "check", "./my-"+name)
		text = strings.Replace(text, fmt.Sprintf("recipe = %q", name), fmt.Sprintf("recipe = %q", "./my-"+name), 1)
	}
	equal(t, "clusters of exported recipes", strings.Count(text, `"./my-`), 4)
	w.inventory("%s", text)
	w.release().ok("apply")
	clusters := []string{"edge", "e", "r", "zk"}
	w.takesOver(clusters...)

	// They serve for new clusters too.
	for _, name := range clusters {
		w.ok("delete", name, "--yes")
	}
	w.ok("apply")
	w.ok("status", "--check")
	w.putEtcdKey(w.instances("edge"))
	w.hasEtcdKey(w.instances("e"))
	w.redisIsWhole(3, 5461, 5461, 5462)
}
