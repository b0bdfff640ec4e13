//go:build linux

package e2e

import (
	"os"
	"testing"
)

// etcdWithAReinstalledHost has etcd on three hosts. Then c loses its disk, and gets the cluster p.
func etcdWithAReinstalledHost(t *testing.T) (*world, []instance) {
	w := onRealHosts(t, "a", "b", "c")
	w.recipe("plain", plainService)
	text := etcd(t, "e", "0", "a", "b", "c")
	w.inventory("%s", text)
	w.ok("apply")
	members := w.expect("e", "running")
	w.putEtcdKey(members)

	w.powerOff("c")
	w.boot("c")
	w.sh("c", "rm -r /opt/berth")
	w.inventory("%s%s", text, cluster("p", "plain", "c"))
	w.ok("install", "p", "--start")
	return w, members
}

// replacesTheLostVoter checks that the third member is still known, and gives way to a new one on its host.
func (w *world) replacesTheLostVoter(members []instance) {
	w.t.Helper()
	neighbour := w.expect("p", "running")
	equal(w.t, "the members", ids(w.instances("e")), ids(members))
	w.ok("scale", "e", "--remove", members[2].ID, "--add", "c", "--yes")
	now := w.etcdAgrees(w.expect("e", "running"), 3)
	w.hasEtcdKey(now)
	equal(w.t, "the members that stay", pids(now[:2]), pids(members[:2]))
	equal(w.t, "the other cluster", pids(w.expect("p", "running")), pids(neighbour))
	w.ok("status", "--check")
	w.nothingToDo()
}

// stateIsCurrent checks that status does not send the operator to `state recover`.
func (w *world) stateIsCurrent(cluster string) {
	w.t.Helper()
	type report struct{ Clusters []struct{ Outdated bool } }
	status := decode[report](w.spawn("status", cluster, "--json").wait())
	equal(w.t, "whether the state is outdated", status.Clusters[0].Outdated, false)
}

func TestAVoterOnAReinstalledHostCanBeReplaced(t *testing.T) {
	w, members := etcdWithAReinstalledHost(t)
	w.stateIsCurrent("e")
	w.ok("state", "recover")
	w.stateIsCurrent("e")
	w.replacesTheLostVoter(members)
}

func TestAVoterOnAReinstalledHostIsRecoveredFromItsPeers(t *testing.T) {
	w, members := etcdWithAReinstalledHost(t)
	w.must(os.Remove(w.path("berth.db")))
	w.ok("state", "recover")
	w.replacesTheLostVoter(members)
}
