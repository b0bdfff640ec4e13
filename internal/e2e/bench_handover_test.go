//go:build linux

package e2e

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"
)

// BenchmarkRedisRollingRestart has a writer for each shard, which tries each write until it is acknowledged.
func BenchmarkRedisRollingRestart(b *testing.B) {
	w, ctx := benchLab(b, 3), context.Background()
	w.env = []string{"REDISCLI_AUTH=" + redisPassword}
	w.inventory("%sroles.replica.hosts = %s", redisCluster(b, "h0", "h1", "h2"), list("h0", "h1", "h2"))
	w.ok("apply")
	all := w.instances("r")
	w.fill(w.redisClient(all), 100_000)
	fmt.Println("\nRedis Cluster with 100,000 keys, 3 primaries and 3 replicas: three rolling restarts under writers")

	tags := []string{"b", "c", "a"} // their slots are in the three thirds
	longest := make([]float64, len(tags))
	var writers []*load
	for shard, tag := range tags {
		client := w.redisClient(all)
		writers = append(writers, w.keepDoing(func(n int) error {
			took := timed(func() {
				for client.Set(ctx, fmt.Sprintf("{%s}%d", tag, n), n, 0).Err() != nil && b.Context().Err() == nil {
					time.Sleep(10 * time.Millisecond)
				}
			})
			longest[shard] = max(longest[shard], took)
			return nil
		}))
	}
	for range 3 {
		w.ok("restart", "r", "--rolling")
	}
	writes := 0
	for _, writer := range writers {
		done, _ := writer.stop()
		writes += len(done)
	}
	verdict(fmt.Sprintf("the longest of %d writes, in seconds", writes), slices.Max(longest), 1)
}
