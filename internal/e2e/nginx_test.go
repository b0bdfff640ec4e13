//go:build linux

package e2e

import (
	"fmt"
	"strings"
	"sync"
	"testing"
)

func front(t testing.TB, name, backend, vars string) string {
	return fmt.Sprintf("[clusters.%s]\nrecipe = \"nginx\"\npackage = %q\nhosts = [\"a\"]\nuses.backend = %q\nvars = { workers = 2, %s }\n", name, nginxPackage(t), backend, vars)
}

func TestNoRequestFailsThroughNginxWhileItsBackendChanges(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	w.recipe("plain", plainService)
	fronts := front(t, "edge", "web", `port = "http"`) + front(t, "raw", "web", `port = "http", protocol = "tcp"`)
	w.inventory("%s%s", fronts, cluster("web", "plain", "a", "b"))
	w.ok("apply")
	edge, raw := w.expect("edge", "running")[0], w.expect("raw", "running")[0]
	equal(t, "ports", []int{edge.Ports["client"], raw.Ports["client"]}, []int{19200, 19201})
	var seen sync.Map
	// A slow request is sure to be under way whenever a backend stops.
	through := func(i instance, path string) *load {
		return w.keepDoing(func(int) error {
			text, err := w.get(i, "client", path)
			seen.Store(strings.TrimSpace(text), true)
			return err
		})
	}
	loads := []*load{through(edge, "/"), through(edge, "/?pause=300ms"), through(raw, "/?pause=300ms")}
	sees := func(text string) {
		w.eventually("a request reaches "+text, func() bool { _, ok := seen.Load(text); return ok })
	}

	w.ok("scale", "web", "--add", "b")
	sees("web-node-5 v1 hello")
	w.ok("scale", "web", "--remove", "web-node-1", "--yes")
	w.ok("restart", "web", "--rolling")
	w.inventory("%s%s", fronts, withPackage(t, cluster("web", "plain", "b", "b"), "v2"))
	w.ok("apply", "--yes")
	sees("web-node-2 v2 hello")
	w.inventory("%s%svars.greeting = \"broken\"", fronts, cluster("web", "plain", "b", "b"))
	w.fails(1, "apply", "--yes").says("rolled back")
	contains(t, w.sh("a", "cat %s/conf/nginx.conf", edge.Dir), "web-node-2", "web-node-5")

	w.inventory("%s%s", front(t, "edge", "web", `port = "http", extra_config = "nonsense on;"`), withPackage(t, cluster("web", "plain", "b", "b"), "v2"))
	w.fails(1, "apply", "edge", "--yes").says(`unknown directive "nonsense"`)
	lacks(t, w.sh("a", "cat %s/conf/nginx.conf", edge.Dir), "nonsense")
	for _, l := range loads {
		_, failed := l.stop()
		equal(t, "failed requests", fmt.Sprint(failed), "[]")
	}

	w.ok("delete", "web", "--yes")
	equal(t, "the fronts", []int{w.expect("edge", "running")[0].PID, w.expect("raw", "running")[0].PID}, []int{edge.PID, raw.PID})
	_, err := w.get(edge, "client", "/")
	contains(t, fmt.Sprint(err), "502")
}

func TestNginxFrontsGRPC(t *testing.T) {
	w := onRealHosts(t, "a")
	w.inventory("%s%s", etcd(t, "e", "0", "a"), front(t, "edge", "e", `port = "clint"`))
	w.fails(2, "apply").says(`no port named "clint"`)
	w.inventory("%s%s", etcd(t, "e", "0", "a"), front(t, "edge", "e", `protocol = "grpc"`))
	w.ok("apply")
	_, err := w.etcdctl(endpoints(w.instances("edge")), "put", "via", "nginx")
	w.must(err)
	value, err := w.etcdctl(endpoints(w.instances("e")), "get", "via")
	w.must(err)
	equal(t, "the value", value, "via\nnginx\n")
}

func TestWorkersThatOutliveTheirMasterAreCleared(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("plain", plainService)
	w.inventory("%s%s", front(t, "edge", "web", `port = "http"`), cluster("web", "plain", "a"))
	w.ok("apply")
	for _, verb := range []string{"restart", "start", "stop"} {
		w.sh("a", "kill -9 %d", w.expect("edge", "running")[0].PID)
		w.eventually("it is dead", func() bool { return w.instances("edge")[0].Status == "dead" })
		contains(t, w.processes("a", "nginx"), "worker process")
		w.ok(verb, "edge")
	}
	equal(t, "what is left", w.processes("a", "nginx")+w.sh("a", "ss -Hltn sport 19200"), "")
}

// The hosts have the stream module of nginx 1.22, which 1.26 cannot load.
func TestNewerNginxRunsBesideAnOlderStreamModule(t *testing.T) {
	w := onRealHosts(t, "a")
	w.sh("a", "test -e /usr/lib/nginx/modules/ngx_stream_module.so")
	w.recipe("plain", plainService)
	newer := func(archive, name, backend, vars string) string {
		return strings.Replace(front(t, name, backend, vars), nginxPackage(t), archive, 1)
	}
	bare, withModule := nginx126Package(t), nginx126StreamPackage(t)
	rest := cluster("web", "plain", "a") + etcd(t, "e", "0", "a") + newer(bare, "rpc", "e", `protocol = "grpc"`)
	edgeIs := func(archive, protocol string) {
		w.inventory("%s%s", rest, newer(archive, "edge", "web", fmt.Sprintf(`port = "http", protocol = %q`, protocol)))
	}
	edgeAnswers := func() instance {
		edge := w.expect("edge", "running")[0]
		text, err := w.get(edge, "client", "/")
		w.must(err)
		contains(t, text, "v1 hello")
		return edge
	}

	edgeIs(bare, "http")
	w.ok("apply")
	before := edgeAnswers()
	w.putEtcdKey(w.instances("rpc"))
	w.hasEtcdKey(w.instances("e"))

	edgeIs(bare, "tcp")
	w.fails(1, "apply", "--yes").says("needs the stream module", "nginx/1.26.", "version 1022001 instead of")
	equal(t, "the process after a refusal", edgeAnswers().PID, before.PID)

	// A reload cannot add a module to the command line, so one that fits is loaded whatever the protocol.
	edgeIs(withModule, "http")
	w.ok("apply", "--yes")
	before = edgeAnswers()
	edgeIs(withModule, "tcp")
	w.ok("apply", "--yes")
	equal(t, "the process after a reload", edgeAnswers().PID, before.PID)
	contains(t, w.sh("a", "cat %s/conf/nginx.conf", before.Dir), "stream {")
	w.ok("restart", "edge")
	edgeAnswers()
	w.nothingToDo()
}
