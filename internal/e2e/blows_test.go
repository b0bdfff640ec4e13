//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// chaosKills is how many `make chaos` asks for. Without it the sweeps are short. BERTH_CHAOS_SEED picks other moments.
var (
	chaosKills, _ = strconv.Atoi(os.Getenv("BERTH_CHAOS"))
	chaosSeed, _  = strconv.ParseUint(os.Getenv("BERTH_CHAOS_SEED"), 10, 64)
)

// chaos is a world in which runs are cut short.
type chaos struct {
	*world
	random *rand.Rand
	kills  int
	// struck has the runs so far. A failure shows the last few.
	struck []*process
}

func newChaos(t *testing.T, stream int, hosts ...string) *chaos {
	c := &chaos{world: onRealHosts(t, hosts...), random: rand.New(rand.NewPCG(2026+chaosSeed, uint64(stream)))}
	t.Cleanup(func() {
		if t.Logf("%d kills", c.kills); !t.Failed() {
			return
		}
		for _, run := range c.struck[max(len(c.struck)-3, 0):] {
			t.Logf("berth %v ended with %d after:\n%s", run.args, run.code, run.output())
		}
		t.Logf("%s%s", c.read("berth.toml"), c.spawn("status").wait().output())
	})
	return c
}

// Each of these has its own hosts, and its own share of the work.
const chaosLanes = 2

func inLanes(t *testing.T, work func(c *chaos, lane int)) {
	needRoot(t)
	t.Parallel()
	for lane := range chaosLanes {
		t.Run(strconv.Itoa(lane), func(t *testing.T) { work(newChaos(t, lane, "a", "b"), lane) })
	}
}

// blow runs a command and does something to it. It reports whether that came in time.
type blow func(args []string) (run *process, landed bool)

func (c *chaos) strike(hit blow, args []string) (landed bool) {
	c.t.Helper()
	run, landed := hit(args)
	if c.struck = append(c.struck, run); landed {
		c.kills++
	} else {
		run.exits(0)
	}
	return landed
}

// anyBlow picks a kind, and one of a command's first failpoints or a moment in its first seconds.
func (c *chaos) anyBlow(failpoints int, within time.Duration) blow {
	point, delay := 1+c.random.IntN(failpoints), 100*time.Millisecond+time.Duration(c.random.Int64N(int64(within)))
	return []blow{c.killAt(point), c.killAt(point), c.killAfter(delay), c.killAfter(delay), c.interruptAt(point), c.cutAfter(delay)}[c.random.IntN(6)]
}

func (c *chaos) runWith(args []string, env ...string) *process {
	defer func(before []string) { c.env = before }(c.env)
	c.env = slices.Concat(c.env, env)
	return c.spawn(args...).wait()
}

func (c *chaos) killAt(point int) blow {
	return func(args []string) (*process, bool) {
		run := c.runWith(args, fmt.Sprint("BERTH_KILL_AT=", point))
		return run, run.code == -1
	}
}

func (c *chaos) interruptAt(point int) blow {
	return func(args []string) (*process, bool) {
		run := c.runWith(args, fmt.Sprint("BERTH_KILL_AT=", point), "BERTH_KILL_WITH=INT")
		return run, run.code == 130
	}
}

// runFor reports whether the command is still running after the delay.
func (c *chaos) runFor(delay time.Duration, args []string) (*process, bool) {
	run := c.spawn(args...)
	select {
	case <-run.ended:
		return run, false
	case <-time.After(delay):
		return run, true
	}
}

func (c *chaos) killAfter(delay time.Duration) blow {
	return func(args []string) (*process, bool) {
		run, _ := c.runFor(delay, args)
		run.kill()
		return run, run.code == -1
	}
}

// cutAfter ends every SSH connection from the hosts' side. berth may reconnect and finish, or fail.
func (c *chaos) cutAfter(delay time.Duration) blow {
	return func(args []string) (*process, bool) {
		run, running := c.runFor(delay, args)
		for _, host := range c.names {
			c.sh(host, "pkill -9 -f '^sshd(-session)?: [a-z]+(@| )'; :")
		}
		// A quorum that it cannot see is one that it refuses to risk.
		if run.wait().code != 1 && !strings.Contains(run.output(), "not ready now") {
			run.exits(0)
		}
		return run, running
	}
}

// loseState is the start of a CI job.
func (c *chaos) loseState() {
	c.t.Helper()
	if err := os.Remove(c.path("berth.db")); !errors.Is(err, fs.ErrNotExist) {
		c.must(err)
	}
	c.ok("state", "recover", "--lock-wait", "1m")
}
