//go:build linux

package e2e

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/berth-cli/berth/testenv"
)

// asksForReboot gives a host a reboot command that leaves the deed to the test, which holds the host's power.
// Its sync waits only while the test says so: the real one would wait for every disk of this machine.
const asksForReboot = `rm -f /usr/sbin/reboot
printf '#!/bin/sh\ntouch /run/reboot\n' >/usr/sbin/reboot
printf '#!/bin/sh\nwhile [ -e /tmp/slow-disk ]; do sleep 0.1; done\n' >/usr/local/bin/sync
chmod +x /usr/sbin/reboot /usr/local/bin/sync`

func onHostsThatReboot(t *testing.T, names ...string) *world {
	w := onRealHosts(t)
	w.addHosts(testenv.HostOptions{Setup: asksForReboot}, names...)
	return w
}

// goesDown waits until a host asks for its reboot, and cuts its power. It gives "" if berth has ended instead.
func (p *process) goesDown() (host string) {
	p.w.t.Helper()
	p.w.eventually("a host reboots, or berth ends", func() bool {
		hadEnded := p.hasEnded() // it may give up on a host before that is asked here
		n := slices.IndexFunc(p.w.names, func(name string) bool { return p.w.holds(name, "test -e /run/reboot") })
		if n >= 0 {
			host = p.w.names[n]
			p.w.powerOff(host)
		}
		return n >= 0 || hadEnded
	})
	return host
}

// rebootsAll plays the hosts' part until berth ends, and gives those that have rebooted.
func (p *process) rebootsAll(whileDown func()) (hosts []string) {
	p.w.t.Helper()
	for host := p.goesDown(); host != ""; host = p.goesDown() {
		whileDown()
		p.w.boot(host)
		hosts = append(hosts, host)
	}
	p.exits(0)
	return slices.Sorted(slices.Values(hosts))
}

// patch notes on its host how many services ran there meanwhile, and as whom it ran.
const patch = `echo "$(id -un) $(pgrep -c '^(etcd|redis-server|nginx|svc)$')" >>/var/patched; [ ! -e /tmp/fails ]`

func (w *world) patches(hosts ...string) []string {
	return each(hosts, func(host string) string { return w.sh(host, "cat /var/patched 2>/dev/null | xargs") })
}

func TestEveryHostIsPatchedAndRebootedUnderWriters(t *testing.T) {
	w := onHostsThatReboot(t, "a", "b", "c")
	w.env = []string{"REDISCLI_AUTH=" + redisPassword}
	w.recipe("plain", plainService)
	edge := strings.Replace(front(t, "edge", "web", `port = "http"`), list("a"), list("a", "b", "d"), 1)
	w.addHosts(testenv.HostOptions{}, "d")
	w.inventory("%s%s%s%sroles.replica.hosts = %s\n", edge, cluster("web", "plain", "a", "b", "c"),
		etcd(t, "e", "0", "a", "b", "c"), redisCluster(t, "a", "b", "c"), list("b", "c", "a"))
	w.ok("apply")
	w.ok("stop", "edge", "--host", "b")
	members, outerFront := w.expect("e", "running"), w.instances("edge")[2]
	etcdWriter, checkRedis := w.etcdWriter(members), w.redisWriter()
	browser := w.keepDoing(func(int) error {
		_, err := w.get(outerFront, "client", "/?pause=100ms")
		return err
	})

	maintenance := w.spawn("maintain", "--host", "a,b,c", "--batch", "3", "--reboot", "--yes", "--", patch)
	rebooted := maintenance.rebootsAll(func() {
		etcdWriter.progresses()
		browser.progresses()
	})
	equal(t, "the hosts that rebooted", rebooted, []string{"a", "b", "c"})
	equal(t, "the patches", w.patches(w.names...), []string{"root 0", "root 0", "root 0", ""})
	w.expect("edge", "running", "stopped", "running")
	w.replicasAreInStep()
	w.etcdRolledOnce(members)
	etcdKeptAll(t, etcdWriter, members)
	checkRedis()
	_, failed := browser.stop()
	equal(t, "failed requests", fmt.Sprint(failed), "[]")
	w.nothingToDo()
}

// threeToMaintain has the cluster p, which has no quorum, on the hosts a, b and c.
func threeToMaintain(t *testing.T) *world {
	w := onHostsThatReboot(t, "a", "b", "c")
	w.recipe("plain", plainService)
	w.inventory("%s", cluster("p", "plain", "a", "b", "c"))
	w.ok("apply")
	return w
}

func TestAMaintenanceHaltsAndGoesOnWhereItWas(t *testing.T) {
	w := threeToMaintain(t)
	command := []string{"maintain", "--reboot", "--yes", "--lock-wait", "1m", "--boot-timeout", "5s", "--", patch}
	w.sh("b", "touch /tmp/fails")
	failing := w.spawn(command...)
	equal(t, "the first host", failing.goesDown(), "a")
	failing.exits(1).says("not back within 5s", "has halted", "p-node-1")
	w.fails(1, command...).says("not back within 5s")
	w.boot("a")

	command[6] = "1m"
	w.fails(1, command...).says("ended with code 1", "p-node-2", "berth maintain --abort")
	w.fails(3, "status", "--check").says("stopped for a maintenance")
	w.ok("apply").says("stopped for a maintenance")
	watch := w.spawn(quickWatch...)
	third := w.expect("p", "running", "stopped", "running")[2]
	watch.awaitEvent("live", third.ID, "running")
	w.sh("c", "kill -9 %d", third.PID)
	watch.awaitEvent("healed", third.ID, "running")
	w.must(watch.command.Process.Signal(os.Interrupt))
	watch.exits(130)
	w.expect("p", "running", "stopped", "running")

	w.sh("b", "rm /tmp/fails")
	equal(t, "the hosts that rebooted", w.spawn(command...).rebootsAll(func() {}), []string{"b", "c"})
	equal(t, "the patches", w.patches(w.names...), []string{"root 0", "root 0 root 0", "root 0"})
	w.ok("status", "--check")
}

func (w *world) awaitRefusedLogin(host string) {
	w.t.Helper()
	w.eventually("berth has given a login up", func() bool {
		return w.holds(host, "grep -A9 'Failed publickey' /var/log/sshd.log | grep -q 'by authenticating user'")
	})
}

// A host may refuse keys early in its boot, as when the homes are not mounted yet.
func TestAHostThatComesBackIsAskedForAPasswordOnlyIfItNeededOne(t *testing.T) {
	overBothTransports(t, func(t *testing.T, w *world) {
		w.addHosts(testenv.HostOptions{Setup: asksForReboot}, "a")
		w.simple("a")
		run := w.onTerminal("maintain", "--reboot", "--yes", "--", "mv /home/ops/.ssh /home/ops/away; echo ops:sesame | chpasswd")
		run.goesDown()
		w.boot("a")
		w.awaitRefusedLogin("a")
		w.sh("a", "mv /home/ops/away /home/ops/.ssh")
		run.exits(0).omits("SSH password")

		w.sh("a", "rm -r /home/ops/.ssh")
		run = w.onTerminal("maintain", "--reboot", "--yes").answers("SSH password", "sesame")
		equal(t, "the hosts that rebooted", run.rebootsAll(func() {}), []string{"a"})
		equal(t, "wrong passwords", w.failedPasswords("a"), "0")
	})
}

func TestAQuestionInTheMiddleOfARunStaysOnTheScreen(t *testing.T) {
	w := onRealHosts(t)
	w.addHosts(testenv.HostOptions{Setup: asksForReboot + "\n" + passwordOnly("old").Setup}, "a")
	w.inventory("")
	run := w.onTerminal("maintain", "--reboot", "--yes", "--", "echo ops:new | chpasswd").answers("SSH password", "old")
	run.goesDown()
	w.boot("a")
	run.awaitOutput("alone: ")
	time.Sleep(500 * time.Millisecond) // in which the live lines would be drawn five times
	_, afterQuestion, _ := strings.Cut(run.output(), "alone: ")
	equal(t, "what follows the question", afterQuestion, "")
	run.answers("alone: ", "new").exits(0).says("reboot: done")
}

func TestAHostRebootsOnlyOnceItsDisksAreWritten(t *testing.T) {
	w := onHostsThatReboot(t, "a")
	w.simple("a")
	w.sh("a", "touch /tmp/slow-disk")
	w.fails(1, "maintain", "--reboot", "--yes", "--boot-timeout", "2s").says("has not rebooted", "within 2s", "has halted")

	command := []string{"maintain", "--reboot", "--yes", "--lock-wait", "1m"}
	interrupted := w.spawn(command...)
	interrupted.awaitOutput("writing out its disks")
	w.must(interrupted.command.Process.Signal(os.Interrupt))
	interrupted.exits(130)
	equal(t, "whether it was told to reboot", w.holds("a", "test -e /run/reboot"), false)

	again := w.spawn(command...)
	again.awaitOutput("writing out its disks")
	w.sh("a", "pkill -9 -u ops sshd; rm /tmp/slow-disk")
	equal(t, "the hosts that rebooted", again.rebootsAll(func() {}), []string{"a"})
	w.ok("status", "--check")
}

func TestAHostThatGoesDownBeforeItIsToldIsWaitedForAndNotRebootedAgain(t *testing.T) {
	w := onHostsThatReboot(t, "a")
	w.simple("a")
	run := w.spawn("maintain", "--reboot", "--yes", "--", "touch /tmp/slow-disk; mv /home/ops/.ssh /home/ops/away")
	run.awaitOutput("writing out its disks")
	w.powerOff("a")
	w.boot("a")
	w.awaitRefusedLogin("a")
	w.sh("a", "mv /home/ops/away /home/ops/.ssh")
	equal(t, "the hosts that rebooted", len(run.rebootsAll(func() {})), 0)
	w.ok("status", "--check")
}

func TestAMaintenanceThatIsKilledDoesNothingTwice(t *testing.T) {
	w := threeToMaintain(t)
	const held = "touch /tmp/begun; while [ -e /tmp/hold ]; do sleep 0.1; done; echo 'the last line'; " + patch
	command := []string{"maintain", "--reboot", "--yes", "--lock-wait", "1m", "--", held}
	w.killedAt("after stop", command...)
	w.sh("a", "touch /tmp/hold")
	killed := w.spawn(command...)
	w.eventually("the command runs", func() bool { return w.holds("a", "test -e /tmp/begun") })
	killed.kill()
	w.awaitUnlocked()
	for _, hasty := range []string{"maintain --abort", "maintain --reboot --yes", "start p", "restart p"} {
		w.fails(2, strings.Fields(hasty)...).says("still runs on a")
	}

	killed = w.spawn(command...)
	w.sh("a", "rm /tmp/hold")
	equal(t, "the first host", killed.goesDown(), "a")
	killed.says("the last line").kill()
	w.boot("a")
	w.killedAt("after start", command...)
	equal(t, "the hosts that rebooted", w.spawn(command...).rebootsAll(func() {}), []string{"b", "c"})
	equal(t, "the patches", w.patches(w.names...), []string{"root 0", "root 0", "root 0"})
	w.ok("status", "--check")
}

func TestAMaintenanceGoesInBatchesAndCanBeCalledOff(t *testing.T) {
	w := threeToMaintain(t)
	w.fails(1, "maintain", "--batch", "3", "--yes", "--", "echo 'no such package'; exit 7").says("no such package", "code 7")
	w.expect("p", "stopped", "stopped", "running")
	w.fails(2, "maintain", "--host", "c", "--yes").says("a is still out of service")
	w.ok("maintain", "--abort")
	w.expect("p", "running")
	w.ok("status", "--check")
}

func TestABatchIsAPercentageOrAZone(t *testing.T) {
	w := onEmbeddedHosts(t, "a", "b", "c", "d")
	for host, zone := range map[string]string{"a": "east", "b": "west", "c": "east"} {
		w.hostKeys[host] += fmt.Sprintf("\nzone = %q", zone)
	}
	w.inventory("%s", pair("p", "a", "a", "b", "c", "d"))
	w.ok("apply")
	together := func(action string, args ...string) string {
		type step struct {
			Stage        int
			Action, Host string
		}
		hosts := map[int]string{}
		for _, s := range decode[struct{ Steps []step }](w.ok(append([]string{args[0], "--json"}, args[1:]...)...)).Steps {
			if s.Action == action {
				hosts[s.Stage] += s.Host
			}
		}
		return strings.Join(each(slices.Sorted(maps.Keys(hosts)), func(stage int) string { return hosts[stage] }), " ")
	}
	equal(t, "a restart", together("restart", "restart", "p", "--rolling", "--role", "work", "--batch", "zone"), "ac b d")
	equal(t, "by zone", together("command", "maintain", "--batch", "zone", "--dry-run", "--", "true"), "ac b d")
	equal(t, "by halves", together("command", "maintain", "--batch", "50%", "--dry-run", "--", "true"), "ab cd")

	w.inventory("%svars.greeting = 'new'", pair("p", "a", "a", "b", "c", "d"))
	w.ok("plan", "--batch", "75%").says("`berth apply --batch '75%'`")
	w.ok("plan", "--batch", "75%", "--out", "saved")
	equal(t, "a saved plan", together("update", "apply", "--plan", "saved", "--yes"), "a abc d")
	w.fails(2, "restart", "p", "--rolling", "--batch", "half").says("--batch must be a number, a percentage")
}

func TestAMaintenanceIsRefusedBeforeAnyHostIsTouched(t *testing.T) {
	w := onRealHosts(t, "a", "b", "c")
	w.inventory("%s", etcd(t, "e", "0", "a", "b", "b"))
	w.ok("apply")
	all := w.expect("e", "running")
	w.fails(2, "maintain", "--yes", "--", patch).says("b cannot be taken down", "its quorum needs 2")
	w.fails(2, "maintain", "a").says("hosts go after --host")
	w.fails(2, "maintain", "--host", "a", "--", patch).says("needs a yes")
	w.ok("maintain", "--host", "a", "--reboot", "--dry-run", "--", patch).says("reboot")
	w.powerOff("c")
	w.fails(1, "maintain", "--host", "a,c", "--yes", "--", patch).says("Nothing has changed")
	equal(t, "the processes", pids(w.expect("e", "running")), pids(all))
	equal(t, "the patches", w.patches("a", "b"), []string{"", ""})
	w.ok("status", "--check")
}

func TestAHealerFollowsAHostToItsNewName(t *testing.T) {
	w := onRealHosts(t, "a")
	w.simple("a")
	i := w.instances("p")[0]
	watch := w.spawn(quickWatch...)
	watch.awaitEvent("live", i.ID, "running")
	w.write("berth.toml", strings.NewReplacer("hosts.a]", "hosts.z]", `"a"`, `"z"`).Replace(w.read("berth.toml")))
	w.ok("apply")
	w.sh("a", "kill -9 %d", i.PID)
	watch.awaitEvent("healed", i.ID, "running")
}
