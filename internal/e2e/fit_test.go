//go:build linux

package e2e

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/berth-cli/berth/testenv"
)

// foreignProgram writes the header of a program for an s390x, on which the tests do not run.
const foreignProgram = `foreign() { printf '\177ELF\2\2\1\0\0\0\0\0\0\0\0\0\0\2\0\26' >"$1"; chmod +x "$1"; }` + "\n"

func (w *world) withPackage(source, keys string, hosts ...string) {
	w.inventory("%s%s", strings.Replace(cluster("p", "plain", hosts...), "svc.tar.gz", source, 1), keys)
}

func (w *world) sumKey(file string) string {
	return fmt.Sprintf("sha256 = \"%x\"\n", sha256.Sum256([]byte(w.read(file))))
}

func TestAPackageThatCouldNotRunIsRefusedBeforeAnythingChanges(t *testing.T) {
	w := onRealHosts(t, "a")
	w.local("%s", foreignProgram+`mkdir t; tar -xf svc.tar.gz -C t --strip-components 1
		foreign t/bin/helper; tar -czf helper.tar.gz t
		foreign t/bin/svc; tar -czf foreign.tar.gz t
		rm t/bin/svc; tar -czf lacking.tar.gz t`)
	w.recipe("plain", plainService)
	const foreign = "a: the package's bin/svc is built for s390x, and the host is "
	w.withPackage("foreign.tar.gz", "", "a")
	w.fails(2, "check").says(foreign)
	w.fails(2, "plan").says(foreign)

	w.recipe("plain", "start = \"exec svc\"\nready = { tcp = \"http\" }")
	w.edit("plain/recipe.toml", "[[roles]]", "provides = [\"svc\"]\n[[roles]]")
	w.fails(2, "plan").says(foreign)
	w.withPackage("lacking.tar.gz", "", "a")
	w.fails(2, "check").says("the package of p has no program svc")
	w.fails(2, "plan", "--offline").says("the package of p has no program svc")

	w.withPackage("helper.tar.gz", "", "a")
	w.ok("check")
	w.ok("apply")
	before := w.expect("p", "running")
	w.withPackage(w.serve(new(atomic.Int64))+"/foreign.tar.gz", w.sumKey("foreign.tar.gz"), "a")
	w.fails(2, "apply", "--yes").says(foreign)
	w.fails(2, "plan").says(foreign)
	equal(t, "the process", pids(w.expect("p", "running")), pids(before))
}

func TestTheOldestTarInstallsAndAnUnknownFilterIsNamed(t *testing.T) {
	w := onRealHosts(t, "a")
	w.local(`mkdir t; tar -xf svc.tar.gz -C t --strip-components 1; tar --format v7 -cf v7.tar t
		tar -cf - t/VERSION | xz --arm64 --lzma2 >filtered.tar.xz`)
	w.recipe("plain", plainService)
	w.withPackage("filtered.tar.xz", "", "a")
	w.fails(2, "plan").says("it was made with `xz --arm64`")
	w.withPackage("v7.tar", "", "a")
	w.ok("apply")
	w.expect("p", "running")
}

func TestADownloadOutlivesAnUnavailableServer(t *testing.T) {
	w := newLab(t)
	w.addHosts(testenv.HostOptions{}, "a")
	w.addHosts(testenv.HostOptions{Setup: "rm -f /usr/bin/curl /usr/bin/wget; ln -s /bin/busybox /usr/bin/wget"}, "b")
	var requests atomic.Int64
	url := w.serveBy(func(out http.ResponseWriter, in *http.Request) {
		if requests.Add(1)%2 == 1 {
			http.Error(out, "later", http.StatusServiceUnavailable)
			return
		}
		http.ServeFile(out, in, w.path("svc.tar.gz"))
	})
	w.recipe("plain", plainService)
	for _, try := range [][2]string{{"a", ""}, {"a", `fetch = "hosts"`}, {"b", `fetch = "hosts"`}} {
		requests.Store(0)
		w.withPackage(url+"/svc.tar.gz", w.sumKey("svc.tar.gz")+try[1], try[0])
		w.ok("apply")
		equal(t, "requests", requests.Load(), 2)
		w.ok("delete", "p", "--yes")
	}
}
