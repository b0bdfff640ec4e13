//go:build linux

package e2e

import (
	"os"
	"strings"
	"testing"
)

// edit replaces a text that the file must have.
func (w *world) edit(name, from, to string) {
	w.t.Helper()
	text := w.read(name)
	contains(w.t, text, from)
	w.write(name, strings.ReplaceAll(text, from, to))
}

func TestAChangedProbeThatFailsIsUndone(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("voters", `start = "exec app/bin/svc"
		ready = { http = "http", path = "/", expect = "hello" }
		start_timeout = "5s"
		quorum = true`)
	w.inventory("%s", cluster("p", "voters", "a", "a", "a"))
	w.ok("apply")

	w.edit("voters/recipe.toml", `expect = "hello"`, `expect = "helo"`)
	w.fails(1, "apply", "--yes")
	w.allAnswer("p", "v1 hello")
	w.ok("status", "--check")
	w.edit("voters/recipe.toml", `expect = "helo"`, `expect = "hello"`)
	w.nothingToDo()
}

func TestLiveMembersThatFailTheirProbeAreRestartedOneAtATime(t *testing.T) {
	w := onRealHosts(t, "a")
	w.sh("a", "touch /tmp/events; chmod 666 /tmp/events")
	w.recipe("voters", `start = "echo start >>/tmp/events; exec app/bin/svc"
		stop = "echo stop >>/tmp/events; exit 1"
		ready = { command = "test ! -e /tmp/probe-is-wrong" }
		quorum = true`)
	text := cluster("p", "voters", "a", "a", "a")
	w.inventory("%s", text)
	w.ok("apply")
	w.sh("a", "touch /tmp/probe-is-wrong; : >/tmp/events")
	w.expect("p", "unready")

	w.edit("voters/recipe.toml", `command = "test ! -e /tmp/probe-is-wrong"`, `tcp = "http"`)
	w.inventory("%svars.greeting = \"hi\"", text)
	w.ok("apply", "--yes")
	equal(t, "events", w.sh("a", "xargs </tmp/events"), "stop start stop start stop start")
	w.allAnswer("p", "v1 hi")
}

func TestAnUndoUsesTheReloadOfTheOldVersion(t *testing.T) {
	w := onRealHosts(t, "a")
	const works, fails = `kill -HUP "$BERTH_PID"`, `echo no such signal; exit 1`
	w.recipe("soft", plainService+"reload = '"+works+"'")
	text := cluster("p", "soft", "a", "a")
	w.inventory("%s", text)
	w.ok("apply")
	before := w.expect("p", "running")

	w.edit("soft/recipe.toml", works, fails)
	w.inventory("%svars.greeting = \"hi\"", text)
	w.fails(1, "apply", "--yes")
	w.ok("status", "--check")
	equal(t, "the processes", pids(w.allAnswer("p", "v1 hello")), pids(before))
	w.edit("soft/recipe.toml", fails, works)
	w.inventory("%s", text)
	w.nothingToDo()
}

func TestAChangeThatCannotAffectTheProcessRestartsNothing(t *testing.T) {
	needRoot(t)
	t.Parallel()
	for name, change := range map[string]struct{ file, from, to string }{
		"a comment":     {"hooked/hooks.sh", "# Starts it.", "# Starts the service,\n# in the foreground."},
		"a band's name": {"hooked/recipe.toml", "pair-work", "web"},
	} {
		t.Run(name, func(t *testing.T) {
			w := onRealHosts(t, "a")
			w.recipe("hooked", "start = \". conf/hooks.sh && start\"\nready = { tcp = \"http\" }")
			w.edit("hooked/recipe.toml", `files = { `, `files = { "conf/hooks.sh" = "hooks.sh", `)
			w.write("hooked/hooks.sh", "# Starts it.\nstart() { exec app/bin/svc; }\n")
			for _, greeting := range []string{"one", "two"} {
				w.inventory("%svars.greeting = %q", cluster("p", "hooked", "a", "a"), greeting)
				w.ok("apply", "--yes")
			}
			before := w.expect("p", "running")

			w.edit(change.file, change.from, change.to)
			w.ok("apply", "--yes")
			equal(t, "the processes", pids(w.allAnswer("p", "v1 two")), pids(before))
			w.nothingToDo()
			w.ok("rollback", "p")
			w.allAnswer("p", "v1 one")
		})
	}
}

func TestARollbackTakesThePackageFromAHostThatHasIt(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	w.simple("a")
	w.must(os.Remove(w.path("svc.tar.gz")))
	w.must(os.Symlink(svcPackage(t, "v2"), w.path("svc.tar.gz")))
	w.inventory("%s", cluster("p", "plain", "a", "b"))
	w.ok("apply", "--yes")
	w.allAnswer("p", "v2 hello")

	w.ok("rollback", "p")
	equal(t, "instances", len(w.allAnswer("p", "v1 hello")), 2)
	w.ok("status", "--check")
}
