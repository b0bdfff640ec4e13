//go:build linux

package e2e

import (
	"fmt"
	"testing"

	"github.com/berth-cli/berth/testenv"
)

// everyCommandOn has one of each kind that reads or runs what a host has recorded.
func everyCommandOn(name string) [][]string {
	return [][]string{
		{"restart", name}, {"start", name}, {"stop", name}, {"apply", "--yes"}, {"status"}, {"check"}, {"logs", name},
		{"exec", name, "--", "id", "-un"}, {"delete", name, "--yes"}, {"state", "recover"},
	}
}

func TestWhatWasInstalledWithoutSudoNeverRunsAsRoot(t *testing.T) {
	w := onRealHosts(t, "a")
	w.head = "root = \"~/berth\"\nssh.sudo = false"
	w.simple("a")
	before := pids(w.instances("p"))

	w.head = `root = "~/berth"`
	w.inventory("%s", cluster("p", "plain", "a"))
	for _, command := range everyCommandOn("p") {
		w.spawn(command...).exitsWithOneOf(1, 2).says("was made without sudo")
	}
	w.fails(2, "restart", "p").says("sudo = false")
	lacks(t, w.processes("a", "root"), "app/bin/svc")

	w.head += "\nssh.sudo = false"
	w.inventory("%s", cluster("p", "plain", "a"))
	equal(t, "the process", pids(w.expect("p", "running")), before)
	w.ok("exec", "p", "--", "id", "-un").says("ops")
}

func TestARootThatAServiceCouldSwapIsRefused(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("plain", plainService)
	w.sh("a", "useradd -r plain; useradd -r other; groupadd shared; usermod -aG shared plain")
	for _, test := range []struct{ setup, root, refusal string }{
		{"install -d -o plain /srv/a", "/srv/a", "/srv/a belongs to plain"},
		{"install -d -o plain /srv/b; mkdir /srv/b/root", "/srv/b/root", "/srv/b belongs to plain"},
		{"install -d -o other '/srv/c c'", "/srv/c c/not/yet", "/srv/c c belongs to other"},
		{"install -d -o plain /srv/d; mkdir /srv/d/real; ln -s d/real /srv/link", "/srv/link/root", "/srv/d belongs to plain"},
		{"install -d -m 777 /srv/e", "/srv/e/root", "/srv/e can be written by all"},
		{"install -d -m 775 -g shared /srv/f", "/srv/f/root", "/srv/f can be written by plain"},
		{"install -d -m 775 -g other /srv/g", "/srv/g/root", ""},
		{"install -d -m 1777 /srv/h", "/srv/h/root", ""},
		{"mkdir /srv/i; ln -s /srv/i /srv/j", "/srv/j", ""},
		{"true", "~/berth", ""},
	} {
		w.sh("a", "%s", test.setup)
		w.head = fmt.Sprintf("root = %q", test.root)
		w.inventory("%s", cluster("p", "plain", "a"))
		if test.refusal == "" {
			w.ok("apply")
			w.ok("delete", "p", "--yes")
			continue
		}
		w.fails(2, "check").says(test.refusal)
		w.fails(2, "apply").says(test.refusal, "choose another root")
		w.sh("a", "test ! -e '%s/.berth'", test.root)
	}
	w.head = `root = "~/berth"`
	w.inventory("%srun_as = \"ops\"", cluster("p", "plain", "a"))
	w.fails(2, "apply").says("/home/ops belongs to ops")
}

func TestRootReadsNothingUnderARootThatWasGivenAway(t *testing.T) {
	w := onRealHosts(t, "a")
	w.simple("a")
	w.sh("a", "chown plain /opt/berth; echo 'touch /tmp/sourced' >>/opt/berth/.berth/instances/p-node-1/conf")
	for _, command := range everyCommandOn("p") {
		w.spawn(command...).exitsWithOneOf(1, 2).says("/opt/berth belongs to plain")
	}
	w.sh("a", "test ! -e /tmp/sourced")

	w.fails(2, "restart", "p").says("chown -h root /opt/berth")
	w.sh("a", "chown -h root /opt/berth")
	w.ok("restart", "p")
	w.sh("a", "test -e /tmp/sourced")
}

func TestAnOldSetprivIsPassedOver(t *testing.T) {
	w := onRealHosts(t)
	w.addHosts(testenv.HostOptions{Setup: `mv /usr/bin/setpriv /usr/bin/setpriv.new
		printf '#!/bin/sh\ncase $* in *--init-groups*) echo unrecognized option >&2; exit 1 ;; esac\nexec setpriv.new "$@"\n' >/usr/bin/setpriv
		chmod +x /usr/bin/setpriv`}, "a")
	w.simple("a")
	contains(t, w.processes("a", "plain"), "app/bin/svc")
}

func TestAServiceRunsAsAUserOfADomain(t *testing.T) {
	w := onRealHosts(t, "a")
	w.sh("a", "echo 'svc@corp.example:*:70001:70000::/:/bin/false' >>/etc/passwd; echo 'domain users:x:70000:' >>/etc/group")
	w.recipe("plain", plainService)
	w.inventory("%srun_as = \"svc@corp.example\"", cluster("p", "plain", "a"))
	w.ok("apply")
	equal(t, "its owner", w.sh("a", "stat -c %%u:%%g /proc/%d", w.expect("p", "running")[0].PID), "70001:70000")
	w.ok("delete", "p", "--yes")
}

func TestAUserWhoseUidHasChangedIsNamedAsTheCause(t *testing.T) {
	w := onRealHosts(t, "a")
	w.simple("a")
	w.ok("stop", "p")
	w.sh("a", "usermod -u 4321 plain")
	cure := "chown -Rh 4321:" + w.sh("a", "id -g plain") + " /opt/berth/p-node-1"
	w.fails(1, "start", "p").says("plain has uid 4321 now", cure)
	w.sh("a", "%s", cure)
	w.ok("start", "p")
}
