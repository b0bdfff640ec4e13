//go:build linux

package e2e

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
)

// badFrontConfig passes nginx's own check and berth's probe, and fails every request.
const badFrontConfig = `extra_config = "return 503;"`

// threeFronts is the cluster edge on the hosts a, b and c, in front of the cluster web on a.
func threeFronts(t testing.TB, vars string) string {
	edge := front(t, "edge", "web", `port = "http", drain = 50, `+vars)
	return strings.Replace(edge, list("a"), list("a", "b", "c"), 1) + cluster("web", "plain", "a", "a")
}

// configsOf tells by a request whether each front runs the "good" config or the "bad" one.
func (w *world) configsOf(fronts []instance) []string {
	return each(fronts, func(i instance) string {
		_, err := w.get(i, "client", "/")
		switch {
		case err == nil:
			return "good"
		case strings.HasPrefix(err.Error(), "503"):
			return "bad"
		}
		return err.Error()
	})
}

// openRequest leaves a request half sent. A reload of the front waits until the connection is closed.
func (w *world) openRequest(front instance) net.Conn {
	w.t.Helper()
	conn, err := w.dial(context.Background(), "tcp", front.endpoint("client"))
	w.must(err)
	w.t.Cleanup(func() { _ = conn.Close() })
	_, err = fmt.Fprintf(conn, "POST / HTTP/1.1\r\nHost: web\r\nContent-Length: 1\r\nExpect: 100-continue\r\n\r\n")
	w.must(err)
	reply, err := bufio.NewReader(conn).ReadString('\n')
	w.must(err)
	contains(w.t, reply, "100 Continue")
	return conn
}

func TestABackendChangeDoesNotMoveTheRolloutOfItsFronts(t *testing.T) {
	w := onRealHosts(t, "a", "b", "c")
	w.recipe("plain", plainService)
	w.inventory("%s", threeFronts(t, ""))
	w.ok("apply")
	fronts := w.expect("edge", "running")

	w.inventory("%s", threeFronts(t, badFrontConfig))
	request := w.openRequest(fronts[0])
	rollout := w.spawn("apply", "edge", "--yes")
	w.eventually("a front has the bad config", func() bool { return slices.Contains(w.configsOf(fronts), "bad") })
	rollout.interrupt()
	w.must(request.Close())
	rollout.exits(130)
	halfway := []string{"bad", "good", "good"}
	equal(t, "the fronts after Ctrl-C", w.configsOf(fronts), halfway)

	backend := w.expect("web", "running")[0]
	watch := w.spawn(quickWatch...)
	watch.awaitEvent("live", backend.ID, "running")
	w.sh("a", "kill -9 %d", backend.PID)
	watch.awaitEvent("healed", backend.ID, "running")
	w.must(watch.command.Process.Signal(os.Interrupt))
	watch.exits(130)
	equal(t, "the fronts after the backend is healed", w.configsOf(fronts), halfway)

	w.ok("scale", "web", "--add", "b")
	equal(t, "the fronts after the backend has grown", w.configsOf(fronts), halfway)
	backends := ids(w.expect("web", "running"))
	for _, i := range fronts {
		contains(t, w.sh(i.Host, "cat %s/conf/nginx.conf", i.Dir), backends...)
	}

	w.ok("rollback", "edge")
	equal(t, "the fronts after a rollback", w.configsOf(fronts), []string{"good", "good", "good"})
	equal(t, "their processes", pids(w.expect("edge", "running")), pids(fronts))
}
