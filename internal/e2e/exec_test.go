//go:build linux

package e2e

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/testenv"
)

// feed starts berth with an input.
func (w *world) feed(input io.Reader, args ...string) *process {
	w.t.Helper()
	p := &process{w: w, args: args, command: w.program(w.binary, args...)}
	p.command.Stdin, p.command.Stdout, p.command.Stderr = input, &p.stdout, &p.stderr
	w.must(p.command.Start())
	return p.watch(func() {})
}

// pipeWith gives a pipe that holds a short text.
func (w *world) pipeWith(text string) (from, into *os.File) {
	w.t.Helper()
	from, into, err := os.Pipe()
	w.must(err)
	w.t.Cleanup(func() {
		_ = from.Close()
		_ = into.Close()
	})
	_, err = into.WriteString(text)
	w.must(err)
	return from, into
}

func TestExecStreamsAllOfItsInputAndOutput(t *testing.T) {
	w := onRealHosts(t)
	w.addHosts(testenv.HostOptions{Setup: "echo 'echo noise; echo noise >&2' >/etc/ssh/sshrc"}, "a")
	w.addHosts(testenv.HostOptions{BusyBox: true}, "b")
	w.recipe("plain", plainService)
	w.env = append(w.env, "WORD=hunter2-hunter2")
	w.inventory("%svars.other = { env = \"WORD\" }", cluster("p", "plain", "a", "b"))
	w.ok("install", "p")
	blob := make([]byte, 3<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(blob)
	sum := fmt.Sprintf("%x", sha256.Sum256(blob))

	for _, id := range []string{"p-node-1", "p-node-2"} {
		copied := w.feed(bytes.NewReader(blob), "exec", "p", "--instance", id, "--", "echo before >&2; cat; printf after >&2")
		equal(t, "the sum of the bytes", fmt.Sprintf("%x", sha256.Sum256([]byte(copied.exits(0).stdout.String()))), sum)
		equal(t, "its complaints", copied.stderr.String(), id+" | before\n"+id+" | after\n")
	}
	inTurn := w.feed(bytes.NewReader(blob), "exec", "p", "--parallel", "1", "--", "sha256sum")
	equal(t, "the instances that got all of the input", strings.Count(inTurn.exits(0).output(), sum), 2)
	equal(t, "lines", strings.Count(w.ok("exec", "p", "--", "seq", "400000").stdout.String(), "\n"), 800000)
	contains(t, w.ok("exec", "p", "--json", "--", "seq", "200000").stdout.String(), `"1\n2\n`, `\n200000\n"`)
	// The errors outgrow a pipe, and their reader comes only when ssh's own wait for it is long over.
	const slowReader = `"$0" exec p --instance p-node-1 -- 'seq 16000 >&2' 2>&1 >/dev/null | { sleep 5; wc -l; }`
	equal(t, "the complaints", w.background(w.program("sh", "-c", slowReader, w.binary)).exits(0).output(), "16000\n")
	w.feed(strings.NewReader("unread"), "exec", "p", "--no-input", "--", "cat").exits(0).omits("unread")

	w.write("list", "first\nsecond\n")
	file, err := os.Open(w.path("list"))
	w.must(err)
	defer file.Close()
	w.feed(file, "exec", "p", "--", "cat").exits(0).says("p-node-1 | second", "p-node-2 | second")
	rest, _ := io.ReadAll(file)
	equal(t, "what a loop around berth reads next", string(rest), "first\nsecond\n")

	loop := w.program("sh", "-c", `while read n; do "$0" exec p --host b -- "echo round $n; cat"; done`, w.binary)
	from, into := w.pipeWith("1\n2\n")
	w.must(into.Close())
	loop.Stdin = from
	equal(t, "a loop on a pipe", w.background(loop).exits(0).output(),
		"p-node-2 | round 1\np-node-2 | 2\np-node-2 | round 2\n")
	w.background(w.program("sh", "-c", `"$0" exec p -- echo lost >/dev/full`, w.binary)).exits(1).says("output is not whole")
	w.fails(1, "exec", "p", "--", `printf '\0'`).says("its output is binary", "--instance")
	w.ok("exec", "p", "--json", "--", `printf '\377'`).says(`"output_base64": "/w=="`)

	one := []string{"exec", "p", "--instance", "p-node-1"}
	const inBinary = `printf '\0%s' "$BERTH_VAR_OTHER"`
	w.ok(append(one, "--", "echo $BERTH_VAR_OTHER")...).says("(secret)", "--show-secrets").omits("hunter2")
	w.ok(append(one, "--", "echo $BERTH_VAR_OTHER >&2")...).says("p-node-1 | (secret)").omits("hunter2")
	w.fails(1, append(one, "--", inBinary)...).says("is spoiled", "--show-secrets").omits("hunter2")
	equal(t, "the bytes", w.ok(append(one, "--show-secrets", "--", inBinary)...).output(), "\x00hunter2-hunter2")

	// With one session to a connection, the command has a login of its own.
	w.stopSSH("a")
	w.sh("a", "echo MaxSessions 1 >>/etc/ssh/sshd_config")
	w.startSSH("a")

	// What the command leaves behind does not hold berth up, and the command itself ends with berth.
	w.ok(append(one, "--", "(until test -e tmp/go; do sleep 0.1; done; seq 99999 && seq 99999 >&2 && exec sleep 601) &")...)
	running := w.spawn("exec", "p", "--", "echo begun; sleep 602")
	running.awaitOutput("p-node-1 | begun\n")
	running.awaitOutput("p-node-2 | begun\n")
	running.kill()
	for _, host := range w.names {
		w.eventually("the command has ended", func() bool { return !w.holds(host, "grep -qa 'sleep.60[2]' /proc/[0-9]*/cmdline") })
	}
	w.sh("a", "touch /opt/berth/p-node-1/tmp/go")
	w.eventually("the job has outlived its output", func() bool { return strings.Contains(w.processes("a", "plain"), "sleep 601") })
}

// suWithASession is an su that gives each command a session of its own, as that of the shadow suite does.
const suWithASession = `rm /usr/bin/setpriv; mkdir /opt/real; mv /usr/bin/su /opt/real/
	printf '#!/bin/sh\nuser=$4 command=$6; shift 6; exec /opt/real/su -s /bin/sh -c "$command" -- "$user" "$@"' >/usr/bin/su
	chmod +x /usr/bin/su`

func TestExecStreamsNoHalfInputAsAWholeOne(t *testing.T) {
	w := onRealHosts(t, "plain")
	w.addHosts(testenv.HostOptions{BusyBox: true}, "busybox")
	w.addHosts(testenv.HostOptions{Setup: "rm /usr/bin/setpriv; ln -sf bash /usr/bin/sh"}, "su")
	w.addHosts(testenv.HostOptions{Setup: suWithASession}, "other-su")
	w.recipe("plain", plainService)
	w.inventory("%s", cluster("p", "plain", w.names...))
	w.ok("install", "p")
	const replace = "cat | { tee tmp/new && mv tmp/new tmp/real; }"

	from, _ := w.pipeWith("half\n")
	cut := w.feed(from, "exec", "p", "--", replace)
	for n := range w.names {
		cut.awaitOutput(fmt.Sprintf("p-node-%d | half", n+1))
	}
	cut.kill()

	// A folder fails at the first read, so the cut comes while the command is still being started.
	folder, err := os.Open(w.dir)
	w.must(err)
	defer folder.Close()
	for range 3 {
		w.feed(folder, "exec", "p", "--", replace).exits(1).says("cannot read the input")
	}

	for _, host := range w.names {
		w.eventually("nothing is left on "+host, func() bool {
			return !w.holds(host, `grep -Eqs '\((tee|cat)\) [^Z]|\) T ' /proc/[0-9]*/stat`)
		})
		equal(t, "the files on "+host, w.sh(host, "ls /opt/berth/p-*/tmp"), "new")
	}

	// An orphan stays in the command's process group, and GNU's timeout makes a group of its own.
	const late = "(sleep 603 &); timeout 600 sh -c '" + replace + "'; echo done"
	from, _ = w.pipeWith("half\n")
	w.feed(from, "exec", "p", "--timeout", "3s", "--", late).exits(1).says("did not end within 3 s")
	for _, host := range w.names {
		w.hasNotCommitted(host)
	}
	for _, host := range []string{"plain", "su"} {
		w.eventually("the orphan has ended", func() bool {
			return !w.holds(host, "grep -qa 'sleep.60[3]' /proc/[0-9]*/cmdline")
		})
	}
}

// hasNotCommitted waits for the end of a command that is known by its file tmp/new.
func (w *world) hasNotCommitted(host string) {
	w.t.Helper()
	w.eventually("the command has ended on "+host, func() bool {
		return !w.holds(host, "grep -qas 'tmp/ne[w]' /proc/[0-9]*/cmdline")
	})
	equal(w.t, "the files on "+host, w.sh(host, "ls /opt/berth/p-*/tmp"), "new")
}

// sshd takes a megabyte or two at once, and drops what it still has when berth is gone.
func TestExecStreamsNoEndWhileInputIsOnItsWay(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("plain", plainService)
	w.inventory("%s", cluster("p", "plain", "a"))
	w.ok("install", "p")
	// Where the cut comes too late, the input is whole, and its end is no fault.
	const slowReader = `while [ "$(head -c 65536 | tee -a tmp/new | wc -c)" -gt 0 ]; do echo got; sleep 0.1; done
		[ "$(wc -c <tmp/new)" = 1900000 ] || mv tmp/new tmp/real`
	w.write("input", strings.Repeat("x", 1_900_000))
	input, err := os.Open(w.path("input"))
	w.must(err)
	defer input.Close()

	cut := w.feed(input, "exec", "p", "--", "exec sh -c "+words.Quote(slowReader))
	cut.awaitOutput(strings.Repeat("got\n", 5))
	cut.kill()
	w.hasNotCommitted("a")
}

// Ctrl-C reaches every program of a pipeline, and the one that writes may be the first to end.
func TestExecStreamsNoEndThatCtrlCHasCaused(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("plain", plainService)
	w.inventory("%s", cluster("p", "plain", "a"))
	w.ok("install", "p")
	const pipeline = `{ echo half; exec sleep 604; } | "$0" exec p -- 'tee tmp/new && mv tmp/new tmp/real'`

	for range 10 {
		command := w.program("sh", "-c", pipeline, w.binary)
		command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
		cut := w.background(command)
		cut.awaitOutput("half")
		w.must(syscall.Kill(-command.Process.Pid, syscall.SIGINT))
		cut.wait()
		w.hasNotCommitted("a")
	}
}
