//go:build linux

package e2e

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
)

// slowStart is a role whose start notes each run, and waits for as long as /tmp/hold is there.
const slowStart = `start = "echo run >> data/starts; while [ -e /tmp/hold ]; do sleep 0.1; done; exec app/bin/svc"
	ready = { tcp = "http" }
	start_timeout = "3m"`

func (w *world) startsSlowly() *process {
	w.recipe("slow", slowStart)
	w.inventory("%s", cluster("p", "slow", "a"))
	w.sh("a", "touch /tmp/hold")
	run := w.spawn("install", "p", "--start", "-v")
	w.eventually("the start is under way", func() bool { return w.holds("a", "test -e /opt/berth/p-node-1/data/starts") })
	return run
}

func (w *world) startedOnce() {
	w.t.Helper()
	w.expect("p", "running")
	equal(w.t, "runs of the start command", w.sh("a", "cat /opt/berth/p-node-1/data/starts"), "run")
}

func TestCtrlCInASlowStartThenTheSameCommand(t *testing.T) {
	w := onRealHosts(t, "a")
	run := w.startsSlowly()
	w.must(run.command.Process.Signal(os.Interrupt))
	run.awaitOutput("stopping once the running steps end")
	w.must(run.command.Process.Signal(os.Interrupt))
	run.exits(130)
	w.ok("history").says("unfinished", "run the same command again")

	again := w.spawn("install", "p", "--start", "-v")
	again.awaitOutput("start_instance")
	w.sh("a", "rm /tmp/hold")
	again.exits(0)
	w.startedOnce()
}

func TestTheFirstCtrlCLetsRunningStepsEndAndBeginsNoOther(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("slow", plainService+`setup = "touch /tmp/began; while [ -e /tmp/hold ]; do sleep 0.1; done"`)
	w.inventory("%s", cluster("p", "slow", "a"))
	w.sh("a", "touch /tmp/hold")
	run := w.spawn("apply")
	w.eventually("the install is under way", func() bool { return w.holds("a", "test -e /tmp/began") })
	w.must(run.command.Process.Signal(os.Interrupt))
	run.awaitOutput("stopping once")
	w.sh("a", "rm /tmp/hold")
	run.exits(130).says("the same command again")
	w.expect("p", "installed")
	w.ok("status").says("unfinished: `berth apply`")
	w.ok("apply")
	w.ok("status", "--check")
}

func TestALinkThatDropsPacketsDuringAStart(t *testing.T) {
	w := onRealHosts(t, "a")
	run := w.startsSlowly()
	w.must(w.hosts["a"].Unplug(true))
	w.sh("a", "rm /tmp/hold")
	run.awaitOutput("await_ready took") // berth has given the link up
	w.must(w.hosts["a"].Unplug(false))
	run.exits(0)
	w.startedOnce()
}

func TestAnInterruptedUploadResumesFromItsVerifiedParts(t *testing.T) {
	w := onRealHosts(t, "a")
	w.local("mkdir big; head -c 40M /dev/urandom >big/blob; tar -cf - big | gzip -1 >big.tgz")
	w.recipe("idle", `start = "exec sleep 600"`)
	w.inventory("%s", strings.Replace(cluster("p", "idle", "a"), "svc.tar.gz", "big.tgz", 1))
	// The link goes silent once 30 MB have passed.
	w.sh("a", "nft 'add table inet t; add chain inet t in { type filter hook input priority 0; }; add rule inet t in quota over 30 mbytes drop'")
	run := w.spawn("install", "p", "-v")
	run.awaitOutput("send 11 of 11 parts")
	w.sh("a", "nft flush ruleset; printf spoiled | dd of=$(echo /opt/berth/.berth/incoming/*) conv=notrunc")
	run.exits(0)
	var resent int
	_, err := fmt.Sscanf(run.output()[strings.LastIndex(run.output(), "send "):], "send %d of 11", &resent)
	if err != nil || resent > 10 {
		t.Fatalf("it sent %d parts again: %v\n%s", resent, err, run.output())
	}
	equal(t, "the file", w.sh("a", "sha256sum </opt/berth/p-node-1/app/blob"), w.local("sha256sum <big/blob"))
}

// A stopped process is a link that is cut silently: nothing comes, and nothing ends.
func TestAHostsLockEndsWithASilentHolderWhoIsThenSuperseded(t *testing.T) {
	w := onRealHosts(t, "a")
	run := w.startsSlowly()
	w.must(run.command.Process.Signal(syscall.SIGSTOP))
	w.local("cp berth.db copy.db")
	w.sh("a", "rm /tmp/hold")
	w.fails(4, "stop", "p", "--state", "copy.db").says("the host a is locked")
	w.ok("stop", "p", "--state", "copy.db", "--lock-wait", "2m")
	w.must(run.command.Process.Signal(syscall.SIGCONT))
	run.exits(1).says("superseded")
	equal(t, "processes", w.processes("a", "slow"), "")
}
