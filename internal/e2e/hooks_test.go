//go:build linux

package e2e

import (
	"strings"
	"syscall"
	"testing"
)

// journalled is a recipe's library by which each hook notes its name and its instance, in the host's one file.
// A file in /tmp named after the hook makes it refuse.
const journalled = `note() { [ ! -e "/tmp/$1" ] || { echo "not $1 now"; exit 78; }; echo "$1 ${BERTH_ID#p-}" >>/tmp/journal; }`

// journalledCluster applies a cluster p with one lead and some nodes on the host a. keys are for the nodes.
func journalledCluster(t *testing.T, nodes int, keys string) *world {
	w := onRealHosts(t, "a")
	w.sh("a", "install -m 666 /dev/null /tmp/journal")
	w.recipe("r", plainService+keys)
	w.write("r/library.sh", journalled)
	w.edit("r/recipe.toml", "[[roles]]", "library = 'library.sh'\n[[roles]]\nname = 'lead'\nports.pair-work = ['http']\n"+plainService+"[[roles]]")
	w.inventory("%sroles.node = { hosts = ['a'], count = %d }\n", cluster("p", "r", "a"), nodes)
	return w
}

// journal gives the notes since it was last asked.
func (w *world) journal() string {
	return strings.ReplaceAll(w.sh("a", "cat /tmp/journal; : >/tmp/journal"), "\n", ", ")
}

func TestFirstStartRunsOnceWhenTheEarlierRolesAreReady(t *testing.T) {
	w := journalledCluster(t, 1, `first_start = '''
		request=$(printf 'GET / HTTP/1.0\r\n\r\n.')
		berth_ask 127.0.0.1 18200 "${request%.}" p-lead || exit 78
		note first_start; touch data/made'''`)
	w.ok("install", "p")
	w.fails(2, "start", "p", "--role", "node").says("cannot have its first start until a lead is ready")
	w.sh("a", "touch /tmp/first_start")
	w.fails(1, "start", "p").says("first_start command refuses: not first_start now")
	w.expect("p", "running", "installed")
	w.sh("a", "rm /tmp/first_start")
	w.ok("start", "p")
	w.ok("restart", "p")
	equal(t, "the hooks", w.journal(), "first_start node-2")

	w.ok("stop", "p")
	w.sh("a", "rm /opt/berth/p-node-2/data/made")
	w.ok("start", "p", "--empty-data")
	w.ok("restart", "p")
	equal(t, "the hooks after its data is given up", w.journal(), "first_start node-2")
}

func TestANewcomerAndALeaverRunHooksOfTheirOwn(t *testing.T) {
	w := journalledCluster(t, 1, `after_join = "note after_join"
		join_self = "note join_self"
		leave_self = "[ ! -e /tmp/busy ] || { echo 3 parts to go; exit 75; }; note leave_self"`)
	w.ok("apply")
	w.ok("scale", "p", "--role", "node", "--add", "a")
	equal(t, "a join", w.journal(), "after_join node-2, join_self node-3")

	w.sh("a", "touch /tmp/leave_self")
	w.fails(1, "scale", "p", "--remove", "p-node-3", "--yes").says("not leave_self now")
	equal(t, "a refused leave is made good", w.journal(), "after_join node-2, join_self node-3")
	w.sh("a", "mv /tmp/leave_self /tmp/busy")
	removal := w.spawn("scale", "p", "--remove", "p-node-3", "--yes")
	removal.awaitOutput("waiting for leave_self of p-node-3: 3 parts to go")
	w.must(removal.command.Process.Signal(syscall.SIGINT))
	removal.exits(130)

	w.sh("a", "rm /tmp/busy")
	w.ok("stop", "p", "--instance", "p-node-3")
	w.fails(2, "scale", "p", "--remove", "p-node-3", "--yes").says("must run in order to leave")
	w.ok("start", "p")
	w.ok("scale", "p", "--remove", "p-node-3", "--yes")
	equal(t, "a leave", w.journal(), "leave_self node-3")
	w.expect("p", "running", "running")
}

func TestTheHooksAroundARolloutRunOnceHoweverItEnds(t *testing.T) {
	w := journalledCluster(t, 2, `before_rollout = "note before"
		after_rollout = "note after"
		before_stop = "note stop"`)
	const whole = "before node-2, stop node-2, stop node-3, after node-2"
	lines := w.read("berth.toml") + "roles.node.vars.greeting = "
	lines = strings.Replace(lines, "roles.node = { hosts = ['a'], count = 2 }", "roles.node.hosts = ['a', 'a']", 1)
	w.write("berth.toml", lines+"'one'")
	w.ok("apply")
	equal(t, "an install", w.journal(), "")
	w.write("berth.toml", lines+"'two'")
	w.ok("apply", "--yes")
	equal(t, "an apply", w.journal(), whole)
	w.ok("restart", "p", "--rolling", "--role", "node")
	equal(t, "a rolling restart", w.journal(), whole)

	w.write("berth.toml", lines+"'broken'")
	w.fails(1, "apply", "--yes").says("rolled back")
	equal(t, "a rollout that is undone", w.journal(), "before node-2, stop node-2, after node-2")

	w.write("berth.toml", lines+"'three'")
	w.sh("a", "touch /tmp/before")
	before := pids(w.instances("p"))
	w.fails(1, "apply", "--yes").says("not before now", "nothing has been restarted")
	equal(t, "the processes", pids(w.instances("p")), before)
	w.journal()

	w.sh("a", "mv /tmp/before /tmp/after")
	w.fails(1, "apply", "--yes").says("not after now").omits("rolled back")
	w.fails(3, "plan", "--check").says("after_rollout")
	w.sh("a", "rm /tmp/after")
	w.ok("apply")
	equal(t, "one whose second hook failed at first", w.journal(), whole)
	w.nothingToDo()
}

func TestARoleCanAskToBeStoppedInTurn(t *testing.T) {
	w := journalledCluster(t, 3, `stop_in_turn = true
		leader = { command = "[ $BERTH_ID = p-node-2 ]" }
		stop = 'echo "stop ${BERTH_ID#p-}" >>/tmp/journal; sleep 0.2; echo done >>/tmp/journal; kill $BERTH_PID'`)
	const inTurn = "stop node-3, done, stop node-4, done, stop node-2, done"
	w.ok("apply")
	w.ok("restart", "p", "--rolling", "--batch", "3")
	equal(t, "a rolling restart", w.journal(), inTurn)
	w.ok("restart", "p")
	equal(t, "a restart", w.journal(), inTurn)
	w.ok("delete", "p", "--yes")
	equal(t, "a deletion", w.journal(), inTurn)
}
