//go:build linux

package e2e

import "testing"

func TestAnInstanceThatMissedANewSecretCatchesUpOnlyWithThatSecret(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	w.recipe("plain", plainService)
	w.inventory("%svars.greeting.env = \"WORD\"", cluster("p", "plain", "a", "b"))
	w.env = []string{"WORD=oldword"}
	w.ok("apply")
	w.powerOff("b")
	w.env = []string{"WORD=newword"}
	w.fails(1, "apply", "--yes")
	w.boot("b")
	equal(t, "who is behind", w.behind("p"), []string{"p-node-2"})

	w.env = nil
	w.fails(2, "start", "p").says("cannot catch up", "WORD")
	w.env = []string{"WORD=oldword"}
	w.fails(2, "start", "p").says("other secrets")
	w.env = []string{"WORD=newword"}
	w.ok("start", "p")
	w.allAnswer("p", "v1 newword")
	w.ok("status", "--check")
	w.nothingToDo()
}

func TestAnAbortThatMissedAHostDoesNotGiveItTheSecretThatWasCalledOff(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	w.recipe("held", heldAtStart)
	w.inventory("%svars.greeting.env = \"WORD\"", cluster("p", "held", "a", "b"))
	w.env = []string{"WORD=oldword"}
	w.ok("apply")
	w.env = []string{"WORD=newword"}
	w.killWhenHeldUp("b", "apply", "--yes")
	w.stopSSH("a")
	w.fails(1, "abort", "p", "--yes")
	w.startSSH("a")

	w.fails(2, "abort", "p", "--yes").says("other secrets")
	w.env = []string{"WORD=oldword"}
	w.ok("abort", "p", "--yes")
	w.allAnswer("p", "v1 oldword")
	w.ok("status", "--check")
}

func TestAHealerFetchesASecretAgainForEachCatchUp(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	w.recipe("plain", plainService)
	w.inventory("%svars.greeting.file = \"word\"", cluster("p", "plain", "a", "b"))
	w.write("word", "firstword")
	w.ok("apply")
	watch := w.spawn(quickWatch...)
	watch.awaitEvent("live", "p-node-2", "running")

	for _, word := range []string{"secondword", "thirdword"} {
		w.powerOff("b")
		w.write("word", word)
		w.fails(1, "apply", "--yes", "--lock-wait", "2m")
		w.boot("b")
		w.eventually("it has caught up, and runs", func() bool {
			return len(w.behind("p")) == 0 && w.spawn("status", "--check").wait().code == 0
		})
		w.allAnswer("p", "v1 "+word)
	}
}

func TestAFrontThatWasReloadedWithAnotherSecretIsPutRightByApply(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("plain", plainService)
	edge := front(t, "edge", "web", `port = "http", extra_config = { env = "HEADER" }`)
	w.inventory("%s%s", edge, cluster("web", "plain", "a", "a"))
	right, stale := []string{"HEADER=add_header X-Key right;"}, []string{"HEADER=add_header X-Key stale;"}
	w.env = right
	w.ok("apply")
	w.env = stale
	w.ok("restart", "web", "--rolling")

	w.env = right
	w.ok("apply", "--yes").says("a secret changed")
	contains(t, w.sh("a", "cat /opt/berth/edge-*/conf/nginx.conf"), "X-Key right")
	w.nothingToDo()
}
