//go:build linux

package e2e

import (
	"testing"

	"github.com/berth-cli/berth/testenv"
)

var killsAtLogout = testenv.HostOptions{Logind: true, Setup: "echo KillUserProcesses=yes >>/etc/systemd/logind.conf"}

const (
	logsSubcommands = "echo 'Defaults log_subcmds' >/etc/sudoers.d/filter"
	// runsPrograms is a role that goes on running programs, as any with a shell script for a launcher does.
	runsPrograms = `start = "while sleep 0.1; do date +%s%N >data/beat; done"`
)

// outlivesTheLogin waits until berth's sessions are gone, and then for a sign of life from p-node-1.
func (w *world) outlivesTheLogin() instance {
	w.t.Helper()
	w.eventually("berth's sessions have ended", func() bool {
		return !w.holds("a", "pgrep -x sudo || pgrep -u ops sshd || loginctl list-sessions --no-legend 2>/dev/null | grep ops")
	})
	beat := func() string {
		return w.sh("a", "cat /opt/berth/p-node-1/data/beat /home/ops/berth/p-node-1/data/beat 2>/dev/null; :")
	}
	before := beat()
	w.eventually("it still runs programs", func() bool { return beat() != before && beat() != "" })
	return w.expect("p", "running")[0]
}

func (w *world) beats() {
	w.recipe("beats", runsPrograms)
	w.inventory("%s", cluster("p", "beats", "a"))
}

func TestAServiceIsInNoScopeOfLoginds(t *testing.T) {
	w := onRealHosts(t)
	w.addHosts(killsAtLogout, "a")
	w.beats()
	w.ok("apply")
	w.ok("exec", "p", "--", "cat", "/proc/self/cgroup").says("/session-")
	first := w.outlivesTheLogin()
	contains(t, w.sh("a", "cat /proc/%d/cgroup", first.PID), "/system.slice/berth-p-node-1.")

	// The unit is no supervisor.
	w.sh("a", "kill -s KILL %d", first.PID)
	w.eventually("the unit is gone", func() bool { return w.sh("a", "systemctl list-units --all --no-legend 'berth*'") == "" })
	w.expect("p", "dead")
	w.ok("apply")
	w.ok("restart", "p")
	w.outlivesTheLogin()
	w.ok("delete", "p", "--yes")
	w.eventually("nothing is left", func() bool {
		return w.sh("a", "systemctl list-units --all --no-legend 'berth*'; find /run -maxdepth 1 -name 'berth*'") == ""
	})
}

func TestAnOldSystemdGivesAServiceAScope(t *testing.T) {
	w := onRealHosts(t)
	w.addHosts(killsAtLogout, "a")
	w.sh("a", `printf '#!/bin/sh\n[ "$1" != --version ] || exec echo systemd 219\nexec /usr/bin/systemctl "$@"\n' >/usr/local/bin/systemctl
		chmod +x /usr/local/bin/systemctl`)
	w.beats()
	w.ok("apply")
	contains(t, w.sh("a", "cat /proc/%d/cgroup", w.outlivesTheLogin().PID), "/system.slice/run-")
}

func TestWithoutSudoAServiceNeedsALoginThatLingers(t *testing.T) {
	w := onRealHosts(t)
	w.addHosts(killsAtLogout, "a")
	w.head = "root = \"~/berth\"\nssh.sudo = false"
	w.beats()
	w.fails(2, "check").says("KillUserProcesses", "loginctl enable-linger")
	w.fails(2, "apply").says("KillUserProcesses", "loginctl enable-linger")
	w.sh("a", "test ! -e /home/ops/berth; loginctl enable-linger ops")
	w.ok("apply")
	contains(t, w.sh("a", "cat /proc/%d/cgroup", w.outlivesTheLogin().PID), "/user@2000.service/")
	w.ok("delete", "p", "--yes")
}

func TestSystemdTakesAServiceOutOfSudosFilter(t *testing.T) {
	w := onRealHosts(t)
	w.addHosts(testenv.HostOptions{Systemd: true, Setup: logsSubcommands}, "a")
	w.beats()
	w.ok("apply")
	status := w.sh("a", "cat /proc/%d/status", w.outlivesTheLogin().PID)
	contains(t, status, "TracerPid:\t0\n", "Seccomp:\t0\n")
}

func TestAFailedLaunchBySystemdSaysWhy(t *testing.T) {
	w := onRealHosts(t)
	w.addHosts(testenv.HostOptions{Systemd: true}, "a")
	w.head = `root = "/opt/it's 100% $odd"`
	w.simple("a")
	w.ok("stop", "p")
	w.sh("a", "chmod 700 /opt")
	w.fails(1, "start", "p").says("cannot enter")
	w.sh("a", "chmod 755 /opt")
	w.ok("start", "p")
}

func TestSudoersThatWouldEndAServiceAreRefusedWithTheCure(t *testing.T) {
	w := onRealHosts(t, "a")
	w.beats()
	w.ok("apply")
	running := w.expect("p", "running")
	sudoers := func(text string) { w.sh("a", "echo '%s' >/etc/sudoers.d/zz", text) }
	const unfiltered = "Defaults!/bin/sh !log_subcmds, !intercept"
	for _, filter := range []string{"Defaults log_subcmds", "Defaults log_subcmds, intercept_type=dso"} {
		sudoers(filter)
		w.fails(2, "check").says("would not outlive", unfiltered)
		w.fails(2, "restart", "p").says("would not outlive", unfiltered)
		equal(t, "the process", pids(w.expect("p", "running")), pids(running))
	}
	sudoers("Defaults log_subcmds\n" + unfiltered)
	w.ok("restart", "p")
	w.outlivesTheLogin()

	const mayExec = "ops ALL=(root) NOPASSWD:EXEC: /bin/sh"
	sudoers("Defaults noexec")
	w.fails(1, "restart", "p").says("noexec", mayExec).omits("is locked")
	sudoers("Defaults noexec\n" + mayExec)
	w.ok("restart", "p")
	w.outlivesTheLogin()
}

func TestAServiceHoldsNoDescriptorOfTheLogin(t *testing.T) {
	w := onRealHosts(t)
	w.addHosts(testenv.HostOptions{Setup: "usermod -s /bin/bash root; echo 'exec 3>/tmp/three 5>/tmp/five 8>/tmp/eight' >/root/.bashrc"}, "a")
	w.hostKeys["a"] = `user = "root"`
	w.simple("a")
	lacks(t, w.sh("a", "ls -l /proc/%d/fd", w.instances("p")[0].PID), "/tmp/")
}
