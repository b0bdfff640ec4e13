package e2e

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/go-zookeeper/zk"
)

// everyRecipe writes an inventory with a cluster of each built-in recipe, on a, b and c.
func (w *world) everyRecipe() {
	w.env = []string{"REDISCLI_AUTH=" + redisPassword}
	w.inventory("%s%s%s%sroles.replica.hosts = [\"a\"]\n", zookeeper(w.t, "zk", "0", "a", "b", "c"),
		etcd(w.t, "e", "0", "a", "b", "c"), front(w.t, "edge", "e", `protocol = "grpc"`), redisCluster(w.t, "a", "b", "c"))
}

// reached gives a cluster's running instances, each at the address by which a test reaches its host.
func (w *world) reached(cluster string, addressOf func(host string) string) []instance {
	w.t.Helper()
	all := w.expect(cluster, "running")
	for n := range all {
		all[n].Address = addressOf(all[n].Host)
	}
	return all
}

const addressKeys = 500

// storeInEach writes to each cluster of everyRecipe.
func (w *world) storeInEach(addressOf func(host string) string) {
	w.t.Helper()
	_, err := w.zkClient(w.reached("zk", addressOf)[0]).Create("/note", []byte("kept"), 0, zk.WorldACL(zk.PermAll))
	w.must(err)
	w.putEtcdKey(w.reached("edge", addressOf))
	w.fill(w.redisClient(w.reached("r", addressOf)), addressKeys)
}

// eachHasItsData reads what storeInEach wrote, through every member.
func (w *world) eachHasItsData(addressOf func(host string) string) {
	w.t.Helper()
	for _, i := range w.reached("zk", addressOf) {
		equal(w.t, "the znode through "+i.ID, w.znode(i, "/note"), "kept")
	}
	w.hasEtcdKey(w.reached("e", addressOf))
	w.hasEtcdKey(w.reached("edge", addressOf))
	nodes := w.reached("r", addressOf)
	w.eventually("redis-cli --cluster check passes", func() bool {
		return w.program("redis-cli", "--cluster", "check", nodes[0].endpoint("client")).Run() == nil
	})
	w.hasRedisKeys(nodes, addressKeys)
	for _, i := range nodes {
		known := w.redisCLI(i, "cluster", "nodes")
		equal(w.t, "the nodes that "+i.ID+" knows", strings.Count(known, "\n"), len(nodes))
		for _, other := range nodes {
			if !strings.Contains(known, " "+other.endpoint("client")+"@") {
				w.t.Fatalf("%s does not know %s at %s:\n%s", i.ID, other.ID, other.endpoint("client"), known)
			}
		}
	}
}

// moveEachFromAToD changes the members of each cluster of everyRecipe.
func (w *world) moveEachFromAToD() {
	w.t.Helper()
	w.write("berth.toml", strings.ReplaceAll(w.read("berth.toml"), `["a", "b", "c"]`, `["b", "c", "d"]`))
	w.ok("apply", "--prune", "--yes")
}

func (w *world) labAddress(host string) string { return w.hosts[host].Address }

func TestEveryRecipeWorksWhereAHostKnowsItsOwnNameAsLoopback(t *testing.T) {
	w := onRealHosts(t, "a", "b", "c", "d")
	for _, host := range w.names {
		w.hostKeys[host] = fmt.Sprintf("address = \"%s.lab\"", host)
		for _, other := range w.names {
			address := w.labAddress(other)
			if other == host {
				address = "127.0.1.1"
			}
			w.sh(host, "echo '%s %s.lab' >>/etc/hosts", address, other)
		}
	}
	w.everyRecipe()
	w.ok("check").omits("cannot reach", "loopback")
	w.ok("apply")
	w.storeInEach(w.labAddress)
	w.moveEachFromAToD()
	// The oldest server can only come back if the others call it at the address that it gives them.
	w.ok("restart", "zk", "--rolling")
	lacks(t, w.znode(w.reached("zk", w.labAddress)[0], "/zookeeper/config"), ".lab")
	w.eachHasItsData(w.labAddress)
	w.nothingToDo()
}

// behindNAT makes the lab a router that gives each host a public address, which that host itself cannot reach.
func (w *world) behindNAT() (public func(host string) string) {
	public = func(host string) string { return strings.Replace(w.labAddress(host), "10.77.", "10.88.", 1) }
	var inward, outward, hairpin string
	for _, host := range w.names {
		private := w.labAddress(host)
		inward += fmt.Sprintf("ip daddr %s dnat to %s;", public(host), private)
		outward += fmt.Sprintf("ip saddr %s ct status dnat snat to %s;", private, public(host))
		hairpin += fmt.Sprintf("ip saddr %s ip daddr %[1]s drop;", private)
		w.sh(host, "ip route add 10.88.0.0/16 via 10.77.0.1")
		w.hostKeys[host] = fmt.Sprintf("address = %q", public(host))
	}
	router := w.lab.Command("sh", "-ec", `ip route add 10.88.0.0/16 dev br0; cd /proc/sys/net/ipv4
		echo 1 >ip_forward; echo 0 >conf/all/send_redirects; echo 0 >conf/br0/send_redirects; nft -f -`)
	router.Stdin = strings.NewReader(fmt.Sprintf(`table ip router {
		chain arriving { type nat hook prerouting priority -100; %[1]s }
		chain own { type nat hook output priority -100; %[1]s }
		chain leaving { type nat hook postrouting priority 100; %[2]s }
		chain passing { type filter hook forward priority 0; %[3]s }
	}`, inward, outward, hairpin))
	if out, err := router.CombinedOutput(); err != nil {
		w.t.Fatalf("the router: %v\n%s", err, out)
	}
	return public
}

func TestEveryRecipeWorksBehindNAT(t *testing.T) {
	w := onRealHosts(t, "a", "b", "c", "d")
	public := w.behindNAT()
	w.everyRecipe()
	// Only a has instances that must reach each other on one host.
	w.ok("check").says("r: a cannot reach a at "+public("a"), "e: a cannot reach a", "hairpin").omits("reach b", "zk: ")
	w.sh("a", "nft 'table ip hairpin { chain own { type nat hook output priority -100; ip daddr %s dnat to %s; }; }'",
		public("a"), w.labAddress("a"))
	w.ok("check").omits("cannot reach")
	w.ok("apply")
	w.storeInEach(public)
	w.moveEachFromAToD()
	w.eachHasItsData(public)
	w.nothingToDo()
}

// listensOn lists the addresses, but for loopback, at which a host has any port of these clusters open.
func (w *world) listensOn(host string, clusters ...string) []string {
	w.t.Helper()
	var ports, addresses []string
	for _, cluster := range clusters {
		for _, i := range w.instances(cluster) {
			for _, port := range i.Ports {
				ports = append(ports, fmt.Sprint(port))
			}
		}
	}
	for socket := range strings.FieldsSeq(w.sh(host, "ss -Hltn | awk '{ print $4 }'")) {
		address, port, err := net.SplitHostPort(socket)
		w.must(err)
		address = strings.TrimPrefix(address, "::ffff:")
		if address == "0.0.0.0" || address == "::" {
			address = "*"
		}
		if slices.Contains(ports, port) && address != "127.0.0.1" {
			addresses = append(addresses, address)
		}
	}
	slices.Sort(addresses)
	return slices.Compact(addresses)
}

func TestBindKeepsEveryRecipeToOneOfSeveralInterfaces(t *testing.T) {
	w := onRealHosts(t, "a", "b", "c", "d")
	inner := func(host string) string { return strings.Replace(w.labAddress(host), "10.77.0.", "10.77.9.", 1) }
	for _, host := range w.names {
		w.sh(host, "ip addr add %s/16 dev eth0", inner(host))
		w.hostKeys[host] = fmt.Sprintf("address = %q\nbind = %[1]q", inner(host))
	}
	// The host b gets its bind once it runs, and c loses its own.
	w.hostKeys["b"] = fmt.Sprintf("address = %q\n#bind = %[1]q", inner("b"))
	w.everyRecipe()
	w.ok("apply")
	w.storeInEach(inner)
	listen := func(want map[string]string) {
		t.Helper()
		for host, address := range want {
			equal(t, "where "+host+" listens", w.listensOn(host, "zk", "e", "edge", "r"), []string{address})
		}
	}
	listen(map[string]string{"a": inner("a"), "b": "*", "c": inner("c")})

	w.edit("berth.toml", "#bind", "bind")
	w.edit("berth.toml", fmt.Sprintf("bind = %q", inner("c")), "")
	untouched := w.instances("zk")[0].PID
	w.ok("apply", "--yes").says("bind changed from every interface to "+inner("b"), "to every interface")
	equal(t, "the process on a", w.instances("zk")[0].PID, untouched)
	contains(t, w.znode(w.instances("zk")[0], "/zookeeper/config"), ";"+inner("b")+":", ";0.0.0.0:")
	w.moveEachFromAToD()
	listen(map[string]string{"a": inner("a"), "b": inner("b"), "c": "*", "d": inner("d")})
	w.eachHasItsData(inner)
	w.nothingToDo()
}

func TestABindThatCannotWorkIsRefusedOrUndone(t *testing.T) {
	w := onRealHosts(t, "a")
	bind := func(address string) {
		w.hostKeys["a"] = fmt.Sprintf("address = \"10.88.0.11\"\nbind = %q", address)
		w.inventory("%s", cluster("web", "picky", "a"))
	}
	w.recipe("picky", `start = 'case $BERTH_BIND in *:*) exit 1 ;; esac; exec app/bin/svc'`+"\nready = { tcp = \"http\" }")
	bind("a.lab")
	w.fails(2, "apply").says("berth.toml:", "is not an IP address")
	bind("10.77.5.5")
	w.fails(2, "check").says(`a: bind = "10.77.5.5" is on none of its interfaces`, w.labAddress("a"), w.hosts["a"].Address6)
	w.fails(2, "apply").says("is on none of its interfaces")
	equal(t, "anything installed", w.holds("a", "ls -d /opt/berth/web-*"), false)

	bind(w.labAddress("a"))
	w.ok("apply")
	bind(w.hosts["a"].Address6)
	w.fails(1, "apply", "--yes")
	w.expect("web", "running")
	// Only apply takes a bind from the inventory.
	w.ok("restart", "web")
	w.ok("exec", "web", "--", "sh", "-c", "echo at $BERTH_BIND").says("at " + w.labAddress("a"))
	bind(w.labAddress("a"))
	w.nothingToDo()
}

func TestDoubtfulAddressesGetAWarning(t *testing.T) {
	w := onRealHosts(t, "a", "b", "c")
	w.recipe("plain", plainService)
	w.hostKeys["a"] = fmt.Sprintf("bind = %q", w.labAddress("a"))
	w.hostKeys["b"] = fmt.Sprintf("address = %q", w.labAddress("a"))
	w.hostKeys["c"] = `address = "127.0.0.1"`
	w.inventory("%s", cluster("web", "plain", "a", "b", "c"))
	for _, command := range []string{"check", "apply"} {
		w.ok(command).says("a and b have the same address", "c: its address 127.0.0.1 is loopback", "web does not heed bind")
	}
	before := w.instances("web")[0].PID
	w.edit("berth.toml", w.hostKeys["a"], "")
	w.ok("apply").omits("same address")
	equal(t, "the process of a recipe that does not heed bind", w.instances("web")[0].PID, before)
}

func TestEveryZooKeeperServerLosesItsBindThoughOneWasDown(t *testing.T) {
	w := onRealHosts(t, "a", "b", "c")
	for _, host := range w.names {
		w.hostKeys[host] = fmt.Sprintf("bind = %q", w.labAddress(host))
	}
	ensemble := zookeeper(t, "zk", "0", "a", "b", "c")
	w.inventory("%s", ensemble)
	w.ok("apply")
	// The server on c misses a change of the member list, and is handed its old address when it returns.
	w.powerOff("c")
	clear(w.hostKeys)
	w.inventory("%s", ensemble)
	w.fails(1, "apply", "--yes", "--force")
	w.boot("c")
	w.ok("apply", "--yes")
	for _, host := range w.names {
		equal(t, "where "+host+" listens", w.listensOn(host, "zk"), []string{"*"})
	}
	w.zkAgrees("zk", 3)
}

func TestABindBesideTheAddressIsRefusedAndReplacingMovesACluster(t *testing.T) {
	w := onRealHosts(t, "a")
	w.sh("a", "ip addr add 10.77.9.11/16 dev eth0; echo '%s a.lab' >>/etc/hosts", w.labAddress("a"))
	w.recipe("bound", "start = ': $BERTH_BIND; exec app/bin/svc'\nready = { tcp = \"http\" }")
	host := func(keys string) {
		w.hostKeys["a"] = keys
		w.inventory("%s", cluster("web", "bound", "a"))
	}
	host("address = \"a.lab\"\nbind = \"10.77.9.11\"")
	w.fails(2, "apply").says("nothing would listen at a.lab")
	host("")
	w.ok("apply")

	host("address = \"10.77.9.11\"\nbind = \"10.77.9.11\"")
	w.fails(2, "check").says("nothing would listen at " + w.labAddress("a"))
	w.fails(2, "apply", "--yes").says("berth scale web --add a --remove ID")
	w.ok("scale", "web", "--add", "a", "--remove", "web-node-1", "--yes")
	equal(t, "the address", w.expect("web", "running")[0].Address, "10.77.9.11")
	w.nothingToDo()

	w.sh("a", "echo '127.0.1.1 own.lab' >>/etc/hosts")
	host("address = \"own.lab\"\nbind = \"10.77.9.11\"")
	w.ok("check").says("a knows own.lab as loopback")
}

func TestRedisDoesNotAnnounceIPv6Loopback(t *testing.T) {
	w := onRealHosts(t, "a")
	w.env = []string{"REDISCLI_AUTH=" + redisPassword}
	w.sh("a", "printf '127.0.0.1 a.lab\n::1 a.lab\n' >>/etc/hosts")
	w.hostKeys["a"] = `address = "a.lab"`
	w.inventory("%s", redisCluster(t, "a", "a", "a"))
	w.ok("apply")
	node := w.reached("r", w.labAddress)[0]
	equal(t, "nodes at the host's address", strings.Count(w.redisCLI(node, "cluster", "nodes"), " "+node.Address+":"), 3)
}
