//go:build linux

package e2e

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// chaos kills berth in the middle of each command of a cycle, runs the command
// again, and checks that the outcome is that of a run which nobody killed.
type chaos struct {
	*world
	kills int
}

// act is one command of the cycle.
type act struct {
	inventory string
	args      func() []string
	// size and answer are what must be running afterwards.
	size   int
	answer string
}

func (c *chaos) cycle() []act {
	fixed := func(args ...string) func() []string { return func() []string { return args } }
	three, four := cluster("s", "shards", "a", "a", "b"), cluster("s", "shards", "a", "a", "b", "b")
	return []act{
		{three, fixed("install", "s", "--start"), 3, "v1 hello"},
		{three, fixed("scale", "s", "--add", "b"), 4, "v1 hello"},
		{four, fixed("rebalance", "s"), 4, "v1 hello"},
		{withPackage(c.t, four, "v2") + `vars.greeting = "hi"`, fixed("apply", "--yes"), 4, "v2 hi"},
		{four, fixed("rollback", "s"), 4, "v1 hello"},
		{three, func() []string {
			return []string{"scale", "s", "--remove", c.instances("s", "--offline")[3].ID, "--yes"}
		}, 3, "v1 hello"},
		{three, fixed("delete", "s", "--yes"), 0, ""},
	}
}

func (c *chaos) recorded() (all []instance, epoch int, unfinished bool) {
	status := decode[statusReport](c.ok("status", "--json", "--offline"))
	for _, cluster := range status.Clusters {
		all, unfinished = cluster.Instances, cluster.Unfinished != ""
	}
	return all, status.Epoch, unfinished
}

func (c *chaos) runs() int {
	return strings.Count(c.ok("history", "--json").output(), `"result": "done"`)
}

// survive runs an act with a killer, and reports whether that got to it. With giveUp, a delete follows and not a rerun.
func (c *chaos) survive(a act, giveUp bool, killer func(args []string) *process) (killed bool) {
	c.t.Helper()
	c.inventory("%s", a.inventory)
	args, runs := a.args(), c.runs()
	_, epoch, _ := c.recorded()
	first := killer(args).wait()
	defer func() {
		if c.t.Failed() {
			c.t.Logf("berth %v was killed after:\n%s", args, first.output())
		}
	}()
	if killed = first.code == -1; !killed {
		first.exits(0)
	} else {
		c.kills++
	}
	between, epochBetween, _ := c.recorded()
	for _, host := range c.names {
		for dir := range strings.FieldsSeq(c.sh(host, "ls /opt/berth 2>/dev/null; :")) {
			if !slices.Contains(ids(between), dir) {
				c.t.Fatalf("%s is on %s, and not in the state", dir, host)
			}
		}
	}
	if giveUp {
		c.ok("delete", "s", "--yes")
		a.size = 0
	} else if c.runs() == runs {
		c.ok(args...)
	}
	if epochAfter := c.check(a, between); epochBetween < epoch || epochAfter < epochBetween {
		c.t.Fatalf("the epoch went from %d to %d to %d", epoch, epochBetween, epochAfter)
	}
	return killed
}

func (c *chaos) check(a act, between []instance) (epoch int) {
	c.t.Helper()
	all, epoch, unfinished := c.recorded()
	equal(c.t, "instances, and whether a run is unfinished", []any{len(all), unfinished}, []any{a.size, false})
	for _, i := range all {
		equal(c.t, "the answer", c.answer(i), i.ID+" "+a.answer+"\n")
		if at := slices.Index(ids(between), i.ID); len(between) >= a.size && (at < 0 || !maps.Equal(between[at].Ports, i.Ports)) {
			c.t.Fatalf("%s is not the instance that the killed run recorded", i.ID)
		}
	}
	for _, host := range c.names {
		here := slices.Sorted(slices.Values(ids(slices.DeleteFunc(slices.Clone(all), func(i instance) bool { return i.Host != host }))))
		names := strings.Join(here, " ")
		equal(c.t, "directories, claims, records, leftovers and processes on "+host, c.sh(host, `cd /opt/berth 2>/dev/null || { echo '||||0'; exit; }
			echo "$(ls | xargs)|$(ls .berth/records | sed -n s/^claim.//p | xargs)|$(ls .berth/instances | xargs)|$(find .berth/staging .berth/incoming -mindepth 1; ls -d */.berth-next */.berth-undo* 2>/dev/null)|$(pgrep -c -r R,S,D -x svc)"`),
			fmt.Sprintf("%s|%[1]s|%[1]s||%d", names, len(here)))
	}
	if a.size > 0 {
		c.ok("status", "--check")
		shares := c.table("s").shares()
		for owner, share := range shares {
			if !slices.Contains(ids(all), owner) || share != 30/len(shares) && share != 30/len(shares)+1 {
				c.t.Fatalf("the shares are %v", shares)
			}
		}
	}
	return epoch
}

func (c *chaos) at(point int) func([]string) *process {
	return func(args []string) *process {
		c.env = []string{fmt.Sprint("BERTH_KILL_AT=", point)}
		defer func() { c.env = nil }()
		return c.spawn(args...)
	}
}

func (c *chaos) after(delay time.Duration) func([]string) *process {
	return func(args []string) *process {
		run := c.spawn(args...)
		select {
		case <-run.ended:
		case <-time.After(delay):
			run.kill()
		}
		return run
	}
}

// Each of these has its own hosts, and its own share of the work.
const chaosLanes = 2

func inLanes(t *testing.T, work func(c *chaos, lane int, random *rand.Rand)) {
	needRoot(t)
	t.Parallel()
	for lane := range chaosLanes {
		t.Run(strconv.Itoa(lane), func(t *testing.T) {
			c := &chaos{world: onRealHosts(t, "a", "b")}
			work(c, lane, rand.New(rand.NewPCG(2026, uint64(lane))))
			t.Logf("%d kills", c.kills)
		})
	}
}

// randomCycle kills at seeded failpoints, or at seeded moments. Now and then it deletes what a killed run left.
func (c *chaos) randomCycle(random *rand.Rand, byClock bool) {
	for n, a := range c.cycle() {
		killer := c.at(1 + random.IntN([]int{60, 24, 24, 60, 60, 28, 30}[n]))
		if byClock {
			killer = c.after(time.Duration(100+random.IntN(1200)) * time.Millisecond)
		}
		giveUp := random.IntN(12) == 0
		if c.survive(a, giveUp, killer); giveUp {
			return
		}
	}
}

// With BERTH_CHAOS set, as by `make chaos`, it goes through every failpoint of every command, and then on at random to that many kills.
func TestKilledAnywhereTheSameCommandFinishes(t *testing.T) {
	inLanes(t, func(c *chaos, lane int, random *rand.Rand) {
		kills, _ := strconv.Atoi(os.Getenv("BERTH_CHAOS"))
		for point, reached := 1+lane, kills > 0; reached; point += chaosLanes {
			reached = false
			for _, a := range c.cycle() {
				reached = c.survive(a, false, c.at(point)) || reached
			}
		}
		for n := 0; n < 2 || c.kills*chaosLanes < kills; n++ {
			c.randomCycle(random, n%2 == 1)
		}
	})
}
