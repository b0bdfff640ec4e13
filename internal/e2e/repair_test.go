//go:build linux

package e2e

import (
	"strings"
	"testing"

	"github.com/berth-cli/berth/testenv"
)

func TestAUserThatCannotRestartIsRolledBackBehindItsFront(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("plain", plainService)
	w.recipe("user", plainService)
	w.write("user/app.conf.tmpl", `{{len (.Used "db")}} {{if gt (len (.Used "db")) 2}}broken{{end}}`)
	w.inventory("%s%suses.db = \"db\"\n%s", cluster("db", "plain", "a"), cluster("app", "user", "a", "a"), front(t, "edge", "app", `port = "http"`))
	w.ok("apply")
	edge := w.expect("edge", "running")[0]
	requests := w.keepDoing(func(int) error { _, err := w.get(edge, "client", "/"); return err })

	w.ok("scale", "db", "--add", "a")
	before := w.expect("app", "running")
	w.fails(1, "scale", "db", "--add", "a").says("app is rolled back")
	after := w.expect("app", "running")
	equal(t, "the first, and the second's process", []any{w.answer(after[0]), after[1].PID}, []any{"app-node-2 v1 2 ", before[1].PID})
	contains(t, w.sh("a", "cat %s/conf/nginx.conf", edge.Dir), "app-node-2", "app-node-3")
	_, failed := requests.stop()
	equal(t, "failed requests", len(failed), 0)
}

func TestAReloadLeavesNoChangeThatNeedsARestartBehind(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("plain", plainService)
	w.recipe("soft", plainService+`reload = 'kill -HUP "$BERTH_PID"'`)
	w.write("soft/app.conf.tmpl", `{{.Vars.greeting}} {{len (.Used "db")}}`)
	fleet := func(vars string, dbs ...string) {
		w.inventory("%s%suses.db = \"db\"\nvars = { %s }", cluster("db", "plain", dbs...), cluster("app", "soft", "a"), vars)
	}
	fleet(`other = "one"`, "a")
	w.ok("apply")
	fleet(`other = "two", greeting = "hi"`, "a")
	w.ok("plan").says("update and restart")

	fleet(`other.env = "WORD"`, "a")
	w.env = []string{"WORD=old"}
	w.ok("apply", "--yes")
	w.env = []string{"WORD=new"}
	w.ok("scale", "db", "--add", "a").says("1 reloaded")
	fleet(`other.env = "WORD"`, "a", "a")
	w.ok("plan").says("update and restart: a secret changed")
}

func TestPruneRemovesAnInstanceThatCannotStart(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	w.simple("a", "b", "b")
	w.sh("b", "echo exit 1 >/opt/berth/p-node-2/app/bin/new; mv /opt/berth/p-node-2/app/bin/new /opt/berth/p-node-2/app/bin/svc; pkill -9 svc; rm -r /opt/berth/p-node-3")
	w.inventory("%svars.greeting = \"hi\"", cluster("p", "plain", "a"))
	w.ok("apply", "--prune", "--yes")
	equal(t, "what runs", each(w.expect("p", "running"), w.answer), []string{"p-node-1 v1 hi\n"})
}

func TestADeadInstanceGetsItsOldSecretBack(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("plain", plainService)
	w.inventory("%svars.greeting.env = \"WORD\"", cluster("p", "plain", "a", "a"))
	w.env = []string{"WORD=good"}
	w.ok("apply")
	w.sh("a", "kill -9 %d", w.instances("p")[1].PID)
	w.eventually("it is dead", func() bool { return w.instances("p")[1].Status == "dead" })
	w.env = []string{"WORD=broken"}
	w.fails(1, "apply", "--yes").says("rolled back")
	contains(t, w.answer(w.expect("p", "running")[1]), "good")
}

func TestStopReachesAnInstanceThatFailedToLeave(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("clingy", plainService+"leave = 'test -e /tmp/may'\nstart_timeout = \"5s\"")
	w.inventory("%s", cluster("p", "clingy", "a", "a"))
	w.ok("apply")
	w.fails(1, "scale", "p", "--remove", "p-node-2", "--yes").says("leave command failed")
	w.ok("stop", "p")
	equal(t, "processes", w.processes("a", "clingy"), "")
	w.sh("a", "touch /tmp/may")
	w.ok("start", "p")
	w.ok("scale", "p", "--remove", "p-node-2", "--yes")
	w.ok("status", "--check")
}

func TestARecipeThatGainsAPort(t *testing.T) {
	w := onRealHosts(t, "a")
	w.simple("a", "a")
	old := w.read("plain/recipe.toml")
	wider := strings.Replace(old, `["http"]`, `["http", "admin"]`, 1)
	w.write("plain/recipe.toml", strings.Replace(wider, "hello", "broken", 1))
	w.fails(1, "apply", "--yes").says("rolled back")
	w.write("plain/recipe.toml", old)
	w.nothingToDo()

	w.write("plain/recipe.toml", wider)
	w.ok("apply", "--yes")
	second := w.expect("p", "running")[1]
	equal(t, "ports", second.Ports, map[string]int{"http": 18201, "admin": 18203})
	_, err := w.get(second, "admin", "/")
	w.must(err)

	// A dry run knows too that the recorded package is no longer here to send.
	w.addHosts(testenv.HostOptions{}, "b")
	w.inventory("%s", cluster("p", "plain", "a", "a"))
	w.local("rm svc.tar.gz; cp %s svc.tar.gz", svcPackage(t, "v2"))
	w.fails(2, "scale", "p", "--add", "b", "--dry-run").says("has changed since it was recorded")
}
