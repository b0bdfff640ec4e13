//go:build linux

package e2e

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/berth-cli/berth/testenv"
)

func TestOddHostsRunTheWholeLifecycle(t *testing.T) {
	needRoot(t)
	t.Parallel()
	for name, options := range map[string]testenv.HostOptions{
		"one session":    {SSHD: "MaxSessions 1"},
		"two sessions":   {SSHD: "MaxSessions 2"},
		"noisy login":    {Setup: "usermod -s /bin/bash ops; echo 'echo 4242; printf 17; echo oops >&2' >/home/ops/.bashrc"},
		"fish":           {Setup: "usermod -s /usr/bin/fish ops"},
		"tcsh":           {Setup: "usermod -s /usr/bin/tcsh ops"},
		"sh is bash":     {Setup: "ln -sf bash /usr/bin/sh"},
		"busybox":        {BusyBox: true},
		"no setpriv":     {Setup: "rm /usr/bin/setpriv"},
		"no sftp":        {SSHD: "#Subsystem"},
		"sftp elsewhere": {SSHD: "Subsystem sftp /usr/bin/sudo /usr/bin/unshare -m /bin/sh /etc/jail", Setup: "echo 'mount -t tmpfs jail /opt; exec /usr/lib/openssh/sftp-server' >/etc/jail"},
		"umask 077":      {Setup: "echo 'Defaults umask=0077' >/etc/sudoers.d/umask; echo 'session optional pam_umask.so umask=077' >>/etc/pam.d/sshd"},
		"noexec tmp":     {Setup: "mount -o remount,noexec /tmp"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newLab(t)
			w.addHosts(options, "a")
			w.inventory("%s", pair("p", "a", "a", "a", "a"))
			w.ok("install", "p", "--start")
			all := w.expect("p", "running")
			contains(t, w.answer(all[3]), "hello from work 4")
			contains(t, w.sh("a", `tr '\0' '\n' </proc/%d/environ; stat -c %%U /proc/%[1]d`, all[0].PID), "TMPDIR="+all[0].Dir+"/tmp\n", "\npair")
			equal(t, "modes", w.sh("a", "cd %s; stat -c %%a . conf/app.conf app/bin/svc", all[0].Dir), "750\n644\n755")
			w.nothingToDo()
			w.ok("check").says("0 errors, 0 warnings")

			w.inventory("%svars.greeting = \"broken\"", pair("p", "a", "a", "a", "a"))
			w.fails(1, "apply", "--yes").says("the config is broken", "rolled back")
			w.expect("p", "running")
			w.ok("logs", "p").says("p-work-2 | ")
			w.ok("delete", "p", "--yes")
			equal(t, "what is left", w.sh("a", "ls /opt/berth; grep -ls BERTH_TREE= /proc/[0-9]*/environ; :"), "")
		})
	}
}

func TestSudoInAllItsForms(t *testing.T) {
	w := onRealHosts(t, "a")
	sudoers := func(text string) { w.sh("a", "echo '%s' >/etc/sudoers.d/ops", text) }
	w.sh("a", "echo 'ops:se same' | chpasswd")

	sudoers("ops ALL=(ALL) ALL")
	w.fails(1, w.reaches()...).says("BERTH_SUDO_PASSWORD")
	w.onTerminal("check").answers("sudo password for ops", "se same").exits(0).omits("se same")
	w.env = []string{"BERTH_SUDO_PASSWORD=wrong"}
	w.fails(1, "check").says("sudo for ops was refused")
	w.env = []string{"BERTH_SUDO_PASSWORD=se same"}
	w.simple("a")
	w.env = nil

	sudoers("Defaults requiretty\nops ALL=(ALL) NOPASSWD: ALL")
	w.fails(1, "status").says("Defaults:ops !requiretty")
	sudoers("ops ALL=(ALL) NOPASSWD: /usr/bin/true")
	w.fails(1, "status").says("ops ALL=(root) NOPASSWD: /bin/sh")
	sudoers("ops ALL=(root) NOPASSWD: /bin/sh")
	w.ok("restart", "p")

	w.sh("a", "rm /usr/bin/sudo")
	w.fails(1, "status").says("install sudo")
	w.hostKeys["a"] = `user = "root"`
	w.inventory("")
	w.ok("restart", "p")
	contains(t, w.processes("a", "plain"), "app/bin/svc")
}

func TestWithoutSudoEverythingRunsAsTheLoginUser(t *testing.T) {
	w := onRealHosts(t, "a")
	w.sh("a", "rm /etc/sudoers.d/ops")
	w.head = "ssh.sudo = false"
	w.inventory("%s", pair("p", "a"))
	w.fails(2, "install", "p").says("cannot write to /opt/berth", `root = "~/berth"`)
	w.head += "\nroot = \"~/berth\""
	w.simple("a")
	equal(t, "the directory", w.instances("p")[0].Dir, "/home/ops/berth/p-node-1")
	contains(t, w.processes("a", "ops"), "app/bin/svc")
	w.nothingToDo()
	w.ok("delete", "p", "--yes")
	equal(t, "what is left", w.sh("a", "ls /home/ops/berth"), "")
}

func TestAFullDiskLeavesNothingHalfMade(t *testing.T) {
	w := onRealHosts(t, "a")
	w.sh("a", "mkdir /opt/berth; mount -t tmpfs -o size=1m,mode=755 small /opt/berth")
	resize := func(size string) { w.sh("a", "mount -o remount,size=%s /opt/berth", size) }
	// A plan that has been approved meets a disk that has filled since.
	squeezed := func(size string, args ...string) *process {
		resize("100m")
		w.sh("a", `mv /usr/bin/df /usr/bin/df.real; printf '#!/bin/sh\ncase $(cat /opt/berth/.berth/records/serial.* 2>/dev/null) in "$(cat /tmp/serial)") exec df.real -Pk /;; esac\nexec df.real "$@"\n' >/usr/bin/df; chmod +x /usr/bin/df; cat /opt/berth/.berth/records/serial.* >/tmp/serial 2>/dev/null; :`)
		resize(size)
		defer w.sh("a", "mv /usr/bin/df.real /usr/bin/df")
		return w.fails(1, args...).says("KiB free under /opt/berth")
	}
	w.recipe("plain", plainService)
	w.inventory("%s", cluster("p", "plain", "a"))
	w.fails(2, "install", "p").says("not enough disk space under /opt/berth")

	squeezed("1m", "install", "p").says("cannot upload")
	squeezed("4m", "install", "p").says("cannot install", "no space left")
	equal(t, "half-made files", w.sh("a", "cd /opt/berth; ls; ls -A .berth/staging; ls .berth/incoming"), "")
	resize("100m")
	w.ok("install", "p", "--start")

	w.sh("a", "cat /dev/zero >/opt/berth/filler 2>/dev/null; :")
	w.inventory("%svars.greeting = \"new\"", cluster("p", "plain", "a"))
	w.fails(1, "apply", "--yes").says("0 KiB free")
	equal(t, "the config", w.sh("a", "cat /opt/berth/p-node-1/conf/app.conf; rm /opt/berth/filler"), "hello")
	w.ok("apply", "--yes")
	contains(t, w.answer(w.expect("p", "running")[0]), "new")

	// Deleting is how an operator makes room, so it must work with none.
	w.sh("a", "cat /dev/zero >/opt/berth/p-node-1/data/filler 2>/dev/null; :")
	w.ok("delete", "p", "--yes")
}

func TestOneMachineUnderTwoNamesIsRefusedAndClonesAreNot(t *testing.T) {
	w := onRealHosts(t, "a", "clone")
	for _, name := range w.names {
		w.sh(name, "echo 0123456789abcdef0123456789abcdef >/etc/machine-id; hostname same; echo 127.0.0.1 same >>/etc/hosts")
		w.hostKeys[name] = `address = "192.0.2.1"`
	}
	w.inventory("%s", pair("p", "a", "a", "clone"))
	w.ok("install", "p")

	w.names, w.hostKeys["twin"] = append(w.names, "twin"), `ssh = "`+w.hosts["a"].Address6+`"`
	w.inventory("%s", pair("q", "a", "twin"))
	w.fails(2, "install", "q").says("a and twin are the same machine")
	w.fails(2, "check").says("a and twin are the same machine")
}

func TestCheckFindsEveryProblemAndChangesNothing(t *testing.T) {
	w := onRealHosts(t, "good", "nojava", "noexec", "small", "late", "full")
	w.sh("nojava", "rm /usr/bin/java")
	w.sh("noexec", "mount -t tmpfs -o noexec x /opt")
	w.sh("small", "mount -t tmpfs -o size=1m x /opt")
	w.sh("late", `mv /usr/bin/date /usr/bin/date.real; printf '#!/bin/sh\nexec date.real -d "-1 hour" "$@"\n' >/usr/bin/date; chmod +x /usr/bin/date`)
	w.hostKeys["full"] = `reserved = ["18200-18300"]`
	w.hostKeys["good"], w.hostKeys["late"] = `zone = "east"`, `zone = "east"`
	w.recipe("greedy", plainService+"limits = { nofile = 2000000000 }")
	w.inventory("%s%s", zookeeper(t, "zk", "0", "good", "late", "nojava"), cluster("g", "greedy", "noexec", "small", "full"))

	type report struct {
		OK       bool
		Findings []struct{ Level, Message, Hint string }
	}
	var lines strings.Builder
	for _, finding := range decode[report](w.fails(2, "check", "--json")).Findings {
		if fmt.Fprintln(&lines, finding.Level, finding.Message); finding.Hint == "" {
			t.Errorf("no hint for: %s", finding.Message)
		}
	}
	contains(t, lines.String(), "error nojava: the program java is not on the PATH", "error noexec: /opt/berth is on a file system mounted noexec",
		"error small: not enough disk space", "warning late: its clock differs", `error no free 1-port block in band "pair-work" on full`,
		"warning small: greedy asks for a limit of 2000000000", "warning zk loses its quorum if the zone east goes down")
	if allowed, _ := strconv.Atoi(regexp.MustCompile(`the host allows (\d+)`).FindStringSubmatch(lines.String())[1]); allowed < 1024 {
		t.Errorf("the file limit is given as %d", allowed)
	}
	w.fails(2, "install", "zk").says("nojava: the program java")
	w.sh("good", "rm /usr/share/java/zookeeper.jar")
	w.inventory("[clusters.zk]\nrecipe = 'zookeeper'\nhosts = ['good']\n[bands.client]\nbase = 12181")
	w.fails(2, "check").says("zookeeper.jar", "give the cluster a package", "no recipe in the inventory has the band client")
	for _, name := range w.names {
		w.sh(name, "test ! -e /opt/berth")
	}

	w.sh("nojava", "mkdir -p /opt/jdk/bin; ln -s /etc/alternatives/java /opt/jdk/bin/")
	w.inventory("%spath = [\"/opt/jdk/bin\"]", zookeeper(t, "zk", "0", "nojava"))
	w.ok("check").says("0 errors")
	w.ok("install", "zk", "--start")
	contains(t, w.processes("nojava", "zookeeper"), "-Djava.io.tmpdir=/opt/berth/zk-server-1/tmp")
}

func TestFilesFromAnyEditorGiveTheSamePlan(t *testing.T) {
	w := onEmbeddedHosts(t, "a")
	w.inventory("%svars.greeting = \"\"\"\ngrüß\ndich\"\"\"\n", pair("p", "a", "a"))
	w.ok("apply")
	clean := map[string]string{}
	for _, name := range []string{"berth.toml", "pair/recipe.toml", "pair/app.conf.tmpl"} {
		clean[name] = w.read(name)
	}
	for _, filter := range []string{`{ printf '\357\273\277'; cat; }`, `sed 's/$/\r/'`, `sed 's/$/\r/' | iconv -f utf-8 -t utf-16`, `iconv -f utf-8 -t utf-16be`} {
		for name, text := range clean {
			w.write("clean", text)
			w.local("{ %s; } <clean >%s", filter, name)
		}
		w.nothingToDo()
	}
	w.must(os.WriteFile(w.path("berth.toml"), []byte("# one\n# gr\xfc\xdf\n"), 0o644))
	w.fails(2, "plan").says("berth.toml: line 2: the encoding")
}
