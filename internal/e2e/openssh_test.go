//go:build linux

package e2e

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/berth-cli/berth/testenv"
)

// overBothTransports runs a test once for each, in a lab with no hosts.
func overBothTransports(t *testing.T, test func(t *testing.T, w *world)) {
	needRoot(t)
	t.Parallel()
	for _, transport := range []string{"builtin", "openssh"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			w := newLab(t)
			w.transport = transport
			test(t, w)
		})
	}
}

// sshProcesses lists the processes of OpenSSH, and their tethers, that have the operator's home.
func (w *world) sshProcesses() string {
	return w.local(`for file in $(grep -lsz '^HOME=%s$' /proc/[0-9]*/environ); do tr '\0' ' ' <${file%%/*}/cmdline; echo; done 2>/dev/null |
		grep -E '^ssh |kill [0]' || :`, w.lab.Home)
}

func passwordOnly(password string) testenv.HostOptions {
	return testenv.HostOptions{Setup: "rm /home/ops/.ssh/authorized_keys; echo ops:" + password + " | chpasswd"}
}

func (w *world) failedPasswords(host string) string {
	return w.sh(host, "grep -c 'Failed password' /var/log/sshd.log; :")
}

func TestAPinHoldsOnEitherTransport(t *testing.T) {
	overBothTransports(t, func(_ *testing.T, w *world) {
		w.addHosts(twoHostKeys, "a", "other")
		w.names = []string{"a"}
		pin := func(fingerprint string) []string {
			w.hostKeys["a"] = fmt.Sprintf("host_key = %q", fingerprint)
			return w.reaches()
		}
		// Neither a key on file nor a lax config stands in for the pin.
		w.sshFile("config", "User ops\nStrictHostKeyChecking no\n")
		w.fails(1, pin(w.fingerprint("other"))...).says("the inventory pins "+w.fingerprint("other"), w.fingerprint("a"))
		lacks(w.t, w.sh("a", "cat /var/log/sshd.log"), "Accepted")

		w.must(os.Remove(w.sshPath("known_hosts")))
		w.ok(pin(w.fingerprint("a"))...)
		w.ok(pin(w.sh("a", "ssh-keygen -lf /etc/ssh/rsa | cut -d ' ' -f 2"))...)

		w.write("revoked", w.sh("a", "cat /etc/ssh/ssh_host_ed25519_key.pub")+"\n")
		w.sshFile("config", "User ops\nRevokedHostKeys %s\n", w.path("revoked"))
		w.fails(1, pin(w.fingerprint("a"))...).says("is revoked")
	})
}

func TestAChangedHostKeyIsRefusedWhateverTheConfig(t *testing.T) {
	overBothTransports(t, func(t *testing.T, w *world) {
		w.addHosts(testenv.HostOptions{}, "a", "other")
		w.names = []string{"a"}
		w.sshFile("config", "User ops\nStrictHostKeyChecking no\n")
		w.sshFile("known_hosts", "%s %s\n", w.hosts["a"].Address, w.sh("other", "cat /etc/ssh/ssh_host_ed25519_key.pub"))
		w.fails(1, w.reaches()...).says("has changed", w.sshPath("known_hosts")+":1", w.fingerprint("a"))

		w.transport = "auto"
		w.sh("a", ": >/var/log/sshd.log")
		w.fails(1, w.reaches()...).omits("OpenSSH")
		equal(t, "tries", w.connections("a"), "1")
	})
}

func TestQuestionsComeOneAtATime(t *testing.T) {
	overBothTransports(t, func(t *testing.T, w *world) {
		w.addHosts(testenv.HostOptions{}, "a", "b", "c")
		w.must(os.Remove(w.sshPath("known_hosts")))
		w.local("ssh-keygen -qp -a 1 -N sesame -f %s", w.sshPath("id_ed25519"))
		w.fails(1, w.reaches()...).says("is unknown")

		run := w.onTerminal("check")
		questions := func() int {
			return strings.Count(run.output(), "Trust it?") + strings.Count(run.output(), "assphrase for")
		}
		for n := 1; n <= 4; n++ {
			w.eventually("the next question", func() bool { return questions() >= n })
			equal(t, "questions on show", questions(), n)
			reply := "sesame"
			if strings.HasSuffix(run.output(), "[y/N] ") {
				reply = "yes"
			}
			run.answers("", reply)
		}
		run.exits(0).omits("sesame").says(w.fingerprint("a"), w.fingerprint("b"), w.fingerprint("c"))
	})
}

func TestAJumpHostsPasswordGoesToNoOtherHost(t *testing.T) {
	overBothTransports(t, func(t *testing.T, w *world) {
		w.addHosts(passwordOnly("outer"), "bastion")
		w.addHosts(passwordOnly("inner"), "a", "b")
		w.names, w.head = []string{"a", "b"}, `ssh.jump = "`+w.hosts["bastion"].Address+`"`
		run := w.onTerminal(w.reaches()...)
		run.answers(w.hosts["bastion"].Address+" alone", "outer").answers("and all other hosts", "inner").exits(0)
		equal(t, "questions", strings.Count(run.output(), "SSH password"), 2)
		equal(t, "wrong passwords", each([]string{"bastion", "a", "b"}, w.failedPasswords), []string{"0", "0", "0"})
	})
}

func TestEachHostCanHaveItsOwnPassword(t *testing.T) {
	overBothTransports(t, func(t *testing.T, w *world) {
		w.addHosts(passwordOnly("first"), "a")
		w.addHosts(passwordOnly("second"), "b")
		alone := func(host string) string { return w.hosts[host].Address + " alone" }
		run := w.onTerminal(append(w.reaches(), "--parallel", "1")...)
		run.answers("to be asked for each", "").answers(alone("a"), "first").answers(alone("b"), "second").exits(0)
		equal(t, "wrong passwords", each(w.names, w.failedPasswords), []string{"0", "0"})

		// A host that refuses the common one is asked about by itself.
		w.onTerminal("check").answers("and all other hosts", "first").answers(alone("b"), "second").exits(0)
	})
}

// While a host boots or shuts down, pam_nologin has sshd hang up on a key that it has accepted.
func TestALoginThatIsCutOffAsksForNoPassword(t *testing.T) {
	overBothTransports(t, func(_ *testing.T, w *world) {
		w.addHosts(testenv.HostOptions{Setup: "echo 'System is booting up.' >/etc/nologin"}, "a")
		run := w.onTerminal(w.reaches()...)
		run.awaitOutput("cannot reach")
		run.exits(1).omits("password")
	})
}

// A host that goes down may end a new shell before its link, or the other way round.
func TestAShellThatIsCutOffAsksForNoPassword(t *testing.T) {
	overBothTransports(t, func(_ *testing.T, w *world) {
		w.addHosts(testenv.HostOptions{}, "a")
		for _, blow := range []string{"kill -9 $$", "exit 143", "pkill -9 -u ops sshd; sleep 1"} {
			w.sh("a", `printf '#!/bin/sh\n%%s\n' '%s' >/usr/local/bin/sudo; chmod +x /usr/local/bin/sudo`, blow)
			run := w.onTerminal(w.reaches()...)
			w.eventually("berth ends, or asks", func() bool { return run.hasEnded() || strings.Contains(run.output(), "password") })
			run.omits("password").exits(1).says("connection was lost")
		}
	})
}

func TestABannerWithALinkIsShown(t *testing.T) {
	overBothTransports(t, func(_ *testing.T, w *world) {
		w.addHosts(testenv.HostOptions{SSHD: "Banner /etc/link", Setup: "echo 'To log in, visit https://login.example/4711' >/etc/link"}, "a")
		w.addHosts(testenv.HostOptions{SSHD: "Banner /etc/legal", Setup: "echo 'Trespassers will be logged' >/etc/legal"}, "b")
		w.ok(w.reaches()...).says("https://login.example/4711").omits("Trespassers")
	})
}

func TestAnAgentThatAsksForEachSignatureIsWaitedFor(t *testing.T) {
	overBothTransports(t, func(_ *testing.T, w *world) {
		w.addHosts(testenv.HostOptions{}, "a")
		w.local("printf '#!/bin/sh\\nsleep 3\\n' >ask; chmod +x ask; mv %s key", w.sshPath("id_ed25519"))
		w.env = []string{"SSH_ASKPASS=" + w.path("ask"), "SSH_ASKPASS_REQUIRE=force"}
		w.env = []string{w.agent(w.shortFolder() + "/agent")}
		w.local("export %s; ssh-add -qc key", w.env[0])
		w.sshFile("config", "User ops\nConnectTimeout 2\n")
		w.ok(w.reaches()...)
	})
}

func TestTheAgentIsNeverForwarded(t *testing.T) {
	overBothTransports(t, func(_ *testing.T, w *world) {
		w.addHosts(testenv.HostOptions{Setup: "echo 'env >>/tmp/logins' >/home/ops/.ssh/rc"}, "a")
		w.env = []string{w.agent(w.shortFolder() + "/agent")}
		w.sshFile("config", "User ops\nForwardAgent yes\nRemoteCommand false\nRequestTTY force\n")
		w.simple("a")
		logins := w.sh("a", "cat /tmp/logins")
		contains(w.t, logins, "SSH_CONNECTION")
		lacks(w.t, logins, "SSH_AUTH_SOCK", "SSH_TTY")
	})
}

func TestNoSSHOutlivesBerth(t *testing.T) {
	w := onRealHosts(t, "bastion", "a")
	sockets, temp := w.shortFolder(), w.shortFolder()
	w.names, w.env = []string{"a"}, []string{"TMPDIR=" + temp}
	w.sshFile("config", "User ops\nControlMaster auto\nControlPersist 1h\nControlPath %s/%%C\nHost %s\nProxyJump %s\n",
		sockets, w.hosts["a"].Address, w.hosts["bastion"].Address)
	nothingIsLeft := func() bool { return w.sshProcesses() == "" && w.local("ls %s %s | grep -v :; :", temp, sockets) == "" }

	w.ok(w.reaches()...).says("Reached a by OpenSSH (ssh_config sets controlpath)")
	w.eventually("nothing is left of a run that ended", nothingIsLeft)

	run := w.startsSlowly()
	run.says("login by OpenSSH (ssh_config sets controlpath)")
	contains(t, w.sshProcesses(), "ControlMaster=yes", "sudo -n sh")
	w.must(w.hosts["a"].Unplug(true)) // so that no ssh ends by itself
	run.kill()
	w.eventually("nothing is left of a run that was killed", nothingIsLeft)
}

func TestTheOperatorsOwnMasterIsUsedAndLeftAlone(t *testing.T) {
	w := onRealHosts(t, "a")
	socket := w.shortFolder() + "/master"
	w.sshFile("config", "User ops\nControlPath %s\nUserKnownHostsFile %s\n", socket, w.sshPath("known_hosts"))
	master := w.program("ssh", "-F", w.sshPath("config"), "-i", w.sshPath("id_ed25519"), "-MN", w.hosts["a"].Address)
	w.must(master.Start())
	t.Cleanup(func() { _ = master.Process.Kill(); _ = master.Wait() })
	w.eventually("the master has logged in", func() bool { _, err := os.Stat(socket); return err == nil })
	w.must(os.Remove(w.sshPath("id_ed25519")))

	w.simple("a")
	equal(t, "logins", w.connections("a"), "1")
	w.local("ssh -F /dev/null -S %s -O check host", socket)

	// Nobody knows which key that master was shown.
	w.hostKeys["a"] = `host_key = "SHA256:` + strings.Repeat("A", 43) + `"`
	w.fails(1, w.reaches()...).says("the inventory pins")
}

func TestAKeywordFromANewerSSHIsNotIgnoredInSilence(t *testing.T) {
	w := onRealHosts(t, "a")
	w.local(`mkdir bin; printf '#!/bin/sh\n[ "$1" != -G ] || echo quantumlogin yes\nexec /usr/bin/ssh "$@"\n' >bin/ssh; chmod +x bin/ssh`)
	w.env = []string{"PATH=" + w.path("bin") + ":" + os.Getenv("PATH")}
	w.ok(w.reaches()...).says("by OpenSSH (ssh_config has quantumlogin, which berth does not know)")
	w.transport = "builtin"
	w.ok(w.reaches()...).says("warning: ssh_config has quantumlogin", "by the built-in client")
}

func TestTheOperatorsAskpassServesWhereThereIsNoTerminal(t *testing.T) {
	w := onRealHosts(t)
	w.addHosts(passwordOnly("sesame"), "a")
	w.transport = "openssh"
	w.fails(1, w.reaches()...).says("login as ops")
	equal(t, "empty passwords", w.failedPasswords("a"), "0")

	w.transport = ""
	w.local("printf '#!/bin/sh\\necho sesame\\n' >ask; chmod +x ask")
	w.env = []string{"SSH_ASKPASS=" + w.path("ask"), "SSH_ASKPASS_REQUIRE=force"}
	w.ok(w.reaches()...).says("by OpenSSH (SSH_ASKPASS is set")
}

func TestAHealerTriesARefusedLoginAgainWithFreshCredentials(t *testing.T) {
	w := onRealHosts(t)
	w.local("ssh-keygen -qN '' -t ed25519 -f ca; ssh-keygen -qN '' -t ed25519 -f key")
	trust := func() { w.sh("a", "echo '%s' >/etc/ssh/ca.pub", w.local("cat ca.pub")) }
	w.addHosts(testenv.HostOptions{SSHD: "AuthorizedKeysFile none\nTrustedUserCAKeys /etc/ssh/ca.pub"}, "a")
	trust()
	w.env = []string{w.agent(w.shortFolder() + "/agent")}
	issue := func(validity string) {
		w.local("export %s; ssh-add -qD; ssh-keygen -qs ca -I me -n ops -V %s key.pub; ssh-add -q key", w.env[0], validity)
	}
	issue("-1h:+1h")
	w.simple("a")
	watch := w.spawn(quickWatch...)
	watch.awaitEvent("live", "p-node-1", "running")
	heals := func(n int) {
		w.eventually(fmt.Sprint("heal ", n), func() bool { return strings.Count(watch.output(), `"healed"`) >= n })
	}

	// The prober is still logged in, and the heal needs a login of its own.
	issue("-2h:-1h")
	w.sh("a", "kill -s KILL %d", watch.awaitEvent("live", "p-node-1", "running").PID)
	watch.awaitEvent("heal-failed", "p-node-1", "dead")
	watch.says("login as ops")
	issue("-1h:+1h")
	heals(1)

	w.sh("a", ": >/etc/ssh/ca.pub")
	w.powerOff("a")
	w.boot("a")
	w.eventually("a login is refused", func() bool { return w.holds("a", "tail -n 5 /var/log/sshd.log | grep -q 'authenticating user'") })
	trust()
	heals(2)
	w.expect("p", "running")
}

func TestALoginScriptsComplaintIsNotTakenForSudos(t *testing.T) {
	w := onRealHosts(t)
	w.addHosts(testenv.HostOptions{Setup: `usermod -s /bin/bash ops; echo no-such-program >/home/ops/.bashrc
		echo ops:sesame | chpasswd; echo 'ops ALL=(ALL) ALL' >/etc/sudoers.d/ops`}, "a")
	w.fails(1, w.reaches()...).says("command not found", "BERTH_SUDO_PASSWORD").omits("install sudo")
	w.env = []string{"BERTH_SUDO_PASSWORD=sesame"}
	for _, shell := range []string{"bash", "fish", "tcsh", "zsh"} {
		w.sh("a", "usermod -s /usr/bin/%s ops", shell)
		w.ok("check")
	}
	w.sh("a", "rm /usr/bin/sudo")
	for _, shell := range []string{"bash", "dash", "fish", "tcsh", "zsh"} {
		w.sh("a", "usermod -s /usr/bin/%s ops", shell)
		w.fails(1, "check").says("install sudo")
	}
}
