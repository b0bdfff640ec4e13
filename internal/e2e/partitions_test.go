//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"hash/fnv"
	"os"
	"strings"
	"testing"
)

type partition struct {
	ID               int
	Instance, Status string
}

type partitionTable struct {
	Epoch, Count int
	Hash         string
	Partitions   []partition
	Differences  []string
}

type located struct {
	Keys []struct {
		Key, Instance, Address string
		Partition              int
		Ports                  map[string]int
	}
}

func (w *world) table(cluster string) partitionTable {
	w.t.Helper()
	return decode[partitionTable](w.ok("partitions", cluster, "--json"))
}

// shares counts partitions by owner, and by status too where that is not "online".
func (p partitionTable) shares() map[string]int {
	shares := map[string]int{}
	for _, row := range p.Partitions {
		shares[strings.TrimSuffix(row.Instance+" "+row.Status, " online")]++
	}
	return shares
}

func (w *world) tableBeside(i instance) (table partitionTable) {
	w.t.Helper()
	w.must(json.Unmarshal([]byte(w.sh(i.Host, `setpriv --reuid shards cat "$(tr '\0' '\n' </proc/%d/environ | sed -n s/^BERTH_PARTITION_TABLE=//p)"`, i.PID)), &table))
	return table
}

func TestPartitionsAreAssignedOnceEnoughAreReady(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	w.sh("b", "touch /tmp/flaky")
	w.inventory("%s", cluster("s", "shards", "a", "a"))
	w.ok("plan").says("not assigned until 3")
	w.ok("apply")
	equal(t, "partitions", len(w.table("s").Partitions), 0)
	w.fails(2, "locate", "s", "key").says("not assigned yet")

	w.ok("scale", "s", "--add", "b")
	all, table := w.expect("s", "running"), w.table("s")
	for n, row := range table.Partitions {
		equal(t, "a row", row, partition{n, all[n%3].ID, "online"})
	}
	equal(t, "what the third was told", w.sh("b", "cat %s/data/assigned", all[2].Dir), "2,5,8,11,14,17,20,23,26,29")
	contains(t, w.sh("b", "cat %s/data/table-at-assign", all[2].Dir), `{"id":2,"instance":"s-node-3","status":"assigned"}`)
	for _, i := range all {
		equal(t, "the table beside "+i.ID, w.tableBeside(i), table)
	}

	w.hosts["b"].PowerOff()
	for _, key := range decode[located](w.ok("locate", "s", "--json", "--", "apple", "-é", "")).Keys {
		sum := fnv.New32a()
		sum.Write([]byte(key.Key))
		owner := all[sum.Sum32()%30%3]
		equal(t, "the place of "+key.Key, fmt.Sprint(key.Partition, key.Instance, key.Address, key.Ports), fmt.Sprint(int(sum.Sum32()%30), owner.ID, owner.Address, owner.Ports))
	}
}

func TestRebalanceAndDrain(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	w.inventory("%s", cluster("s", "shards", "a", "a", "a"))
	w.ok("apply")
	before := w.table("s")
	w.ok("scale", "s", "--add", "b").says("berth rebalance s")
	all := w.expect("s", "running")
	fourth := all[3]
	equal(t, "the table after a join", w.table("s").Partitions, before.Partitions)
	equal(t, "the newcomer's copy", w.tableBeside(fourth).Partitions, before.Partitions)
	w.ok("rebalance", "s", "--dry-run").says("7 partitions to move", "move partitions 0,3 to "+fourth.ID)

	w.sh("a", "touch /tmp/hold")
	run := w.spawn("rebalance", "s")
	w.eventually("a batch is under way", func() bool { return w.holds("a", "test -e %s/data/migrated", all[0].Dir) })
	w.fails(4, "state", "recover", "--state", "other.db")
	w.local("cp berth.db midway.db")
	run.kill()
	equal(t, "shares in the middle", w.table("s").shares(), map[string]int{"s-node-1": 8, "s-node-1 migrating": 2, "s-node-2": 10, "s-node-3": 10})
	w.ok("status").says("unfinished: `berth rebalance s`")
	w.sh("a", "rm /tmp/hold")
	w.ok("scale", "s", "--add", "b")
	w.ok("rebalance", "s").says("finishes the moves", "7 partitions moved")
	equal(t, "shares", w.table("s").shares(), map[string]int{"s-node-1": 8, "s-node-2": 8, "s-node-3": 7, fourth.ID: 7})
	equal(t, "batches of the first", w.sh("a", "cat %s/data/migrated", all[0].Dir), strings.TrimSpace(strings.Repeat("0,3 "+fourth.endpoint("http")+"\n", 2)))
	equal(t, "the table on a host", w.tableBeside(all[1]), w.table("s"))

	w.fails(2, "rebalance", "s", "--state", "midway.db").says("berth state recover")

	fifth := w.instances("s")[4]
	w.sh("b", "touch /tmp/refuse")
	w.fails(1, "scale", "s", "--remove", fourth.ID+","+fifth.ID, "--yes").says("the target is full")
	equal(t, "instances", len(w.expect("s", "running")), 5)
	w.sh("b", "rm /tmp/refuse")
	w.ok("scale", "s", "--remove", fourth.ID+","+fifth.ID, "--yes")
	equal(t, "shares", w.table("s").shares(), map[string]int{"s-node-1": 10, "s-node-2": 10, "s-node-3": 10})
	w.fails(2, "scale", "s", "--remove", "s-node-1", "--yes").says("needs 3 instances")
	w.ok("rebalance", "s").says("Nothing to do")
	w.ok("status", "--check")
}

func TestAbandoningAnOwnerNamesWhatIsLost(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	w.inventory("%s", cluster("s", "shards", "a", "a", "a", "b"))
	w.ok("apply")
	w.sh("b", "kill $(cat /run/sshd.pid)")
	w.fails(1, "scale", "s", "--remove", "s-node-4", "--yes").says("--abandon")
	w.fails(2, "scale", "s", "--remove", "s-node-4", "--abandon").says("loses the data of partitions 3,7,11,15,19,23,27", "--yes")
	w.ok("scale", "s", "--remove", "s-node-4", "--abandon", "--yes")
	equal(t, "shares", w.table("s").shares(), map[string]int{"s-node-1": 10, "s-node-2": 10, "s-node-3": 10})
}

type watchEvent struct {
	Event, Instance, Status string
	Epoch, PID              int
}

// awaitEvent waits until a watcher has printed an event.
func (p *process) awaitEvent(event, id, status string) (last watchEvent) {
	p.w.t.Helper()
	p.w.eventually(fmt.Sprint(id, " is ", event, " ", status), func() bool {
		for line := range strings.Lines(p.stdout.String()) {
			var e watchEvent
			if json.Unmarshal([]byte(line), &e) == nil && e.Event == event && e.Instance == id && e.Status == status {
				last = e
			}
		}
		return last.Event != ""
	})
	return last
}

var quickWatch = []string{"watch", "--heal", "--json", "--interval", "200ms", "--suspect-after", "2s", "--fail-after", "2s"}

func TestWatchHealsWhatDiedAndNothingElse(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	w.simple("a", "a", "b")
	all := w.instances("p")
	watch := w.spawn(quickWatch...)
	defer func() {
		if t.Failed() {
			t.Log(watch.output())
		}
	}()
	watch.awaitEvent("live", "p-node-3", "running")
	w.ok("stop", "p", "--instance", "p-node-2", "--lock-wait", "1m")

	w.sh("a", "kill -9 %d", all[0].PID)
	watch.awaitEvent("suspected", "p-node-1", "dead")
	failed := watch.awaitEvent("recorded", "p-node-1", "dead")
	watch.awaitEvent("healed", "p-node-1", "running")
	if now := decode[statusReport](w.ok("status", "--json")).Epoch; failed.Epoch <= 3 || now <= failed.Epoch {
		t.Fatalf("the epoch went from 3 to %d to %d", failed.Epoch, now)
	}

	w.must(w.hosts["b"].Unplug(true))
	watch.awaitEvent("recorded", "p-node-3", "unreachable")
	w.must(w.hosts["b"].Unplug(false))
	watch.awaitEvent("recorded", "p-node-3", "running")
	equal(t, "the process behind the cut link", w.expect("p", "running", "stopped", "running")[2].PID, all[2].PID)

	w.hosts["b"].PowerOff()
	w.must(w.hosts["b"].Boot())
	watch.awaitEvent("healed", "p-node-3", "running")
	w.expect("p", "running", "stopped", "running")
	equal(t, "copies", strings.Count(w.processes("b", "plain"), "svc"), 1)
	inOrder(t, w.ok("history").output(), "p-node-1 failed: dead", "p-node-3 failed: unreachable", "p-node-3 returned")
	w.must(watch.command.Process.Signal(os.Interrupt))
	watch.exits(130)
}

func TestWatchGivesUpOnACrashLoop(t *testing.T) {
	w := onRealHosts(t, "a")
	w.simple("a")
	w.sh("a", "echo broken >/opt/berth/p-node-1/conf/app.conf; kill -9 %d", w.instances("p")[0].PID)
	watch := w.spawn(append(quickWatch, "--max-restarts", "2")...)
	watch.awaitEvent("gave-up", "p-node-1", "dead")
	w.ok("state", "recover", "--state", "new.db", "--lock-wait", "1m").says("epoch 2")
	equal(t, "starts", w.sh("a", "grep -c 'is broken' /opt/berth/p-node-1/logs/console.log"), "2")
	w.onTerminal("watch").awaitOutput("p-node-1  a     failed  dead")
}

func TestAbandoningTheTargetOfAKilledMove(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	w.inventory("%s", cluster("s", "shards", "a", "a", "a"))
	w.ok("apply")
	w.ok("scale", "s", "--add", "b")
	w.sh("a", "touch /tmp/hold")
	run := w.spawn("rebalance", "s")
	w.eventually("a batch is under way", func() bool { return w.holds("a", "test -e /opt/berth/s-node-1/data/migrated") })
	run.kill()
	target := w.instances("s")[3]
	w.ok("stop", "s", "--instance", target.ID)
	w.fails(2, "scale", "s", "--remove", target.ID, "--yes").says("--abandon")
	w.ok("scale", "s", "--remove", target.ID, "--abandon", "--yes").says("loses the data of partitions 0,3")
	equal(t, "what the source was told last", w.sh("a", "tail -n 1 /opt/berth/s-node-1/data/assigned"), "0,3")
	equal(t, "shares", w.table("s").shares(), map[string]int{"s-node-1": 10, "s-node-2": 10, "s-node-3": 10})
	w.ok("status", "--check")
}
