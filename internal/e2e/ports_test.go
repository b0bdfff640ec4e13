//go:build linux

package e2e

import (
	"strings"
	"testing"

	"github.com/berth-cli/berth/testenv"
)

func portsOf(steps []planStep) []int {
	return each(steps, func(step planStep) int { return step.Ports["http"] })
}

func TestEveryKindOfTakenPortIsSkipped(t *testing.T) {
	w := onRealHosts(t, "b")
	w.addHosts(testenv.HostOptions{SSHD: "Port 18201"}, "a")
	w.hostKeys["a"] = `ssh = "` + w.hosts["a"].Address + ":18201\"\nhost_key = \"" + w.fingerprint("a") + "\"\nreserved = [18200, \"18202-18203\"]"
	pid := w.squat("a", "tcp4=127.0.0.1:18204")
	w.squat("a", "tcp6=[::1]:18205")
	w.squat("a", "udp4=:18206")
	w.squat("a", "udp6=:18207")
	w.recipe("plain", plainService)
	w.inventory("%s%s", cluster("one", "plain", "a", "a", "b"), cluster("two", "plain", "a"))

	equal(t, "ports", portsOf(w.planOf("plan").only("install")), []int{18208, 18209, 18200, 18210})
	w.ok("plan").says("(18204 is taken by pid " + pid + ", svc)")
	equal(t, "a second plan", w.ok("plan", "--json").output(), w.ok("plan", "--json").output())
	equal(t, "ports offline", portsOf(w.planOf("plan", "--offline").only("install")), []int{18204, 18205, 18200, 18206})
	w.ok("plan", "--offline").says("leaves out listening sockets")

	w.ok("install", "one")
	equal(t, "ports beside instances that do not run", portsOf(w.planOf("plan", "two").only("install")), []int{18210})
	inOrder(t, w.ok("ports").output(), "a (", "pair-work [18200, 18240), 30 free", "18200", "reserved", "18201", "the SSH port",
		"18204", "(pid "+pid+", svc)", "18208", "one-node-1", "b (", "18200", "one-node-3")
}

func TestAFullBandRefusesTheWholeOperation(t *testing.T) {
	w := onRealHosts(t, "athens", "b")
	w.head = "bands.pair-lead.range = 6"
	pid := w.squat("athens", "tcp=:18084")
	w.inventory("%s%s", pair("blue", "athens"), pair("green", "athens", "b"))
	w.ok("install", "blue")
	equal(t, "the refusal", w.fails(2, "install", "green").stderr.String(), strings.Join([]string{
		`berth: no free 3-port block in band "pair-lead" on athens (` + w.hosts["athens"].Address + `) within [18080, 18086)`,
		`  18080-18082  blue-lead-1`,
		`  18084        a listener that berth does not manage (pid ` + pid + `, svc)`,
		`hint: use another host, raise range under [bands.pair-lead], or delete an instance that you no longer need`, ``}, "\n"))
	w.fails(2, "status", "green")
	w.sh("b", "test ! -e /opt/berth")

	w.inventory("%s%sbands.pair-lead = { base = 40000, range = 3 }", pair("blue", "athens"), pair("green", "athens"))
	w.ok("install", "green").says("http 40000", "ephemeral range")
}

func TestAStrangerOnAnInstancesPortIsNamedAndNotTakenForIt(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("late", "start = \"touch /tmp/began; exec sleep 600\"\nready = { tcp = \"http\" }\nstart_timeout = \"2s\"")
	w.inventory("%s", cluster("p", "late", "a"))
	w.ok("install", "p")
	pid := w.squat("a", "tcp=:18200")
	w.fails(1, "start", "p").says("port 18200 is held by pid " + pid + ", svc")
	w.sh("a", "test ! -e /tmp/began && kill %s", pid)

	w.fails(1, "start", "p")
	pid = w.squat("a", "tcp=:18200")
	w.expect("p", "unready")
	w.ok("stop", "p")
	w.sh("a", "kill -0 %s", pid)
}

func TestFirewallSetsLoadAgainAfterAScaleAndKeepTheRules(t *testing.T) {
	w := onRealHosts(t, "a")
	w.simple("a")
	load := func() string {
		w.sh("a", "nft -f - <<'END'\n%s\nEND", w.ok("ports", "--format", "nftables").output())
		return w.sh("a", "nft list set inet berth a_ports")
	}
	contains(t, load(), "elements = { 18200 }")
	w.sh("a", "nft add chain inet berth mine; nft add rule inet berth mine tcp dport @a_ports accept")
	w.ok("scale", "p", "--add", "a")
	contains(t, load(), "elements = { 18200-18201 }")
	w.ok("scale", "p", "--remove", "p-node-1", "--yes")
	contains(t, load(), "elements = { 18201 }")
	contains(t, w.sh("a", "nft list chain inet berth mine"), "tcp dport @a_ports accept")
}
