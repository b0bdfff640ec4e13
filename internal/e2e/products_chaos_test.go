//go:build linux

package e2e

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/go-zookeeper/zk"
)

// product is real software, whose own idea of its members must come out the same as berth's.
type product struct {
	cluster   string
	inventory func(t testing.TB, build string, hosts ...string) string
	// write stores something, and agrees looks for it too.
	write  func(w *world)
	agrees func(w *world, size int)
}

var products = map[string]product{
	"etcd": {"e",
		func(t testing.TB, build string, hosts ...string) string { return etcd(t, "e", build, hosts...) },
		func(w *world) {
			_, err := w.etcdctl(endpoints(w.instances("e")), "put", "note", "kept")
			w.must(err)
		},
		func(w *world, size int) {
			for _, i := range w.etcdAgrees(w.expect("e", "running"), size) {
				note, err := w.etcdctl(i.endpoint("client"), "get", "note")
				w.must(err)
				contains(w.t, note, "kept")
			}
		}},
	"zookeeper": {"zk",
		func(t testing.TB, build string, hosts ...string) string { return zookeeper(t, "zk", build, hosts...) },
		func(w *world) {
			conn := w.zkClient(w.instances("zk")...)
			defer conn.Close()
			_, err := conn.Create("/note", []byte("kept"), 0, zk.WorldACL(zk.PermAll))
			w.must(err)
		},
		func(w *world, size int) {
			equal(w.t, "the note", w.znode(w.zkAgrees("zk", size)[size-1], "/note"), "kept")
		}},
	"redis": {"r",
		func(t testing.TB, build string, hosts ...string) string {
			return redisCluster(t, hosts...) + fmt.Sprintf("vars.maxmemory = \"10%smb\"\n", build)
		},
		func(w *world) { w.fill(w.redisClient(w.instances("r")), 2000) },
		func(w *world, size int) {
			w.redisIsWhole(size, map[int][]int{3: {5461, 5461, 5462}, 5: {3276, 3277, 3277, 3277, 3277}}[size]...)
			keys, err := w.redisClient(w.instances("r")).DBSize(context.Background()).Result()
			w.must(err)
			equal(w.t, "keys", keys, 2000)
		}},
}

// Each is installed, grown, changed and shrunk. `make test` does that once to etcd, and `make chaos` several times to all.
func TestKilledAnywhereRealSoftwareKeepsItsMembersAndItsData(t *testing.T) {
	needRoot(t)
	t.Parallel()
	names := []string{"etcd", "zookeeper", "redis"}
	if chaosKills == 0 {
		names = names[:1]
	}
	for n, name := range names {
		t.Run(name, func(t *testing.T) {
			c := newChaos(t, n, "a", "b")
			c.env = []string{"REDISCLI_AUTH=" + redisPassword}
			for range max(chaosKills/150, 1) {
				c.life(products[name])
			}
		})
	}
}

func (c *chaos) life(p product) {
	for n, commit := range []struct{ build, hosts string }{{"0", "a a b"}, {"0", "a a b b b"}, {"1", "a a b b b"}, {"1", "a b b"}} {
		hosts := strings.Fields(commit.hosts)
		if n > 0 && c.random.IntN(2) == 0 {
			c.tryAndRevert(p.inventory(c.t, commit.build, hosts...))
		}
		c.inventory("%s", p.inventory(c.t, commit.build, hosts...))
		if c.despite("apply", "--prune", "--yes"); n == 0 {
			p.write(c.world)
		} else if p.cluster == "r" {
			c.despite("rebalance", "r")
		}
		p.agrees(c.world, len(hosts))
		c.ok("status", "--check")
		c.nothingToDo()
	}
	c.ok("delete", p.cluster, "--yes")
}

// tryAndRevert strikes the apply of a commit, and goes back to the one before from an empty disk.
func (c *chaos) tryAndRevert(inventory string) {
	c.t.Helper()
	before := c.read("berth.toml")
	c.inventory("%s", inventory)
	c.strike(c.anyBlow(30, 4*time.Second), []string{"apply", "--prune", "--yes"})
	c.loseState()
	c.write("berth.toml", before)
	c.ok("apply", "--prune", "--yes")
	c.ok("status", "--check")
}

// despite strikes a command twice, with the state lost half of the time, and then lets it finish.
func (c *chaos) despite(args ...string) {
	c.t.Helper()
	for range 2 {
		if c.strike(c.anyBlow(50, 8*time.Second), args) && c.random.IntN(2) == 0 {
			c.loseState()
		}
	}
	c.ok(args...)
}
