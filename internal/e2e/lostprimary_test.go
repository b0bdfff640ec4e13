//go:build linux

package e2e

import (
	"slices"
	"testing"
)

func TestTheReplicaOfAPrimaryThatNeverReturnsIsPromoted(t *testing.T) {
	const keys = 3000
	w := onRealHosts(t, "a", "b", "c")
	w.env = []string{"REDISCLI_AUTH=" + redisPassword}
	w.inventory("%sroles.replica.hosts = %s", redisCluster(t, "a", "b", "c"), list("a", "b", "c"))
	w.ok("apply")
	all := w.expect("r", "running")
	lostPrimary, lostReplica := all[2], all[5]
	heir := all[slices.IndexFunc(all, func(i instance) bool { return i.Follows == lostPrimary.ID })]
	share := w.table("r").shares()[lostPrimary.ID]
	w.fill(w.redisClient(all), keys)
	w.eventually("the replica has every key", func() bool {
		return w.redisCLI(heir, "dbsize") == w.redisCLI(lostPrimary, "dbsize")
	})
	for _, i := range all {
		// On a busy disk Redis holds writes back for a while, and a power cut would lose them whatever berth does.
		w.awaitRedis(i, "aof_rewrite_in_progress:0", "info", "persistence")
		w.awaitRedis(i, "aof_buffer_length:0", "info", "persistence")
	}

	// A replica that has not heard from its primary since it started never takes over by itself.
	w.powerOff("a", "b", "c")
	w.boot("a", "b")
	w.fails(1, "apply")
	w.expect("r", "running", "running", "unreachable", "running", "running", "unreachable")

	// The host that is off still has a replica, which may make this exit 1.
	replace := w.spawn("scale", "r", "--add", "a", "--remove", lostPrimary.ID, "--abandon", "--yes")
	replace.exitsWithOneOf(0, 1)
	survivors := []instance{all[0], all[1], all[3], all[4]}
	for _, i := range survivors {
		w.awaitRedis(i, "cluster_state:ok", "cluster", "info")
	}
	w.hasRedisKeys(survivors, keys)
	replace.omits("loses the data")
	contains(t, w.redisCLI(heir, "role"), "master")

	w.ok("scale", "r", "--remove", lostReplica.ID, "--abandon", "--yes")
	equal(t, "the share of the promoted replica", w.table("r").shares()[heir.ID], share)
	w.redisIsWhole(5, 5461, 5461, 5462)
	w.hasRedisKeys(survivors, keys)
}
