package e2e

import (
	"testing"

	"github.com/berth-cli/berth/testenv"
)

func (w *world) firewall(host, rule string) {
	w.t.Helper()
	w.sh(host, "nft flush ruleset; nft 'table inet wall { chain in { type filter hook input priority 0; %s; }; }'", rule)
}

func TestCheckTriesWhetherHostsReachTheirPeers(t *testing.T) {
	w := onRealHosts(t, "a", "b", "c")
	w.sh("b", "rm /usr/bin/bash") // it has nc
	w.inventory("%s", etcd(t, "e", "0", "a", "b", "c"))
	w.ok("check").omits("cannot reach")

	w.firewall("c", "tcp dport 2380 drop")
	w.ok("check").says("e: a, b cannot reach c at 10.77.0.", "port 2380: no answer", "berth ports")
	w.firewall("c", "tcp dport != 22 tcp flags syn reject with icmpx admin-prohibited")
	w.fails(2, "check").says("e: a, b cannot reach c", "2379", "2380", "no route")
	w.ok("check", "--offline").omits("cannot reach")
	w.firewall("c", "accept")

	w.edit("berth.toml", "[hosts.c]", "[hosts.c]\naddress = \"c.lab\"")
	w.fails(2, "check").says("a, b cannot reach c at c.lab", "the name does not resolve")
	w.edit("berth.toml", "address = \"c.lab\"", "")

	// A reset looks like a closed port, until something listens there.
	w.ok("apply")
	w.ok("check").omits("cannot reach")
	w.firewall("a", "tcp dport 2379 iifname eth0 reject with tcp reset")
	w.ok("check").says("e: b, c cannot reach a", "port 2379: refused")
}

func TestCheckTriesTheWayToAUsedClusterFromBusyBox(t *testing.T) {
	w := onRealHosts(t, "a")
	w.addHosts(testenv.HostOptions{BusyBox: true}, "small")
	w.recipe("plain", plainService)
	w.inventory("%s%suses.backend = \"web\"", cluster("web", "plain", "a"), cluster("user", "plain", "small"))
	w.ok("check").omits("cannot reach")
	w.ok("apply", "web")
	w.ok("check").omits("cannot reach")
	w.firewall("a", "tcp dport 18200 drop")
	w.ok("check").says("web: small cannot reach a", "port 18200: no answer")
}

func TestCheckFindsAnIPv6FirewallAndSaysWhereItCannotTell(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	w.recipe("plain", plainService)
	w.hostKeys["b"] = "address = \"" + w.hosts["b"].Address6 + "\""
	w.inventory("%s", cluster("web", "plain", "a", "b"))
	w.firewall("b", "tcp dport 18200 reject with icmpx admin-prohibited")
	w.sh("b", "rm /usr/bin/bash /usr/bin/nc")
	w.ok("check").says("web: a cannot reach b at fd77::", "b could not tell whether it reaches its peers")
}
