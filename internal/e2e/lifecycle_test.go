//go:build linux

package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

// events merges what the pair recipe's commands noted, oldest first, as "role event".
func (w *world) events(all []instance) []string {
	var lines []string
	for _, i := range all {
		lines = append(lines, strings.Split(w.sh(i.Host, `awk '{ printf "%%012.2f %s %%s\n", $1, $2 }' %s/data/events`, i.Role, i.Dir), "\n")...)
	}
	slices.Sort(lines)
	return each(lines, func(line string) string { return line[13:] })
}

func TestInstallPutsEverythingOnDiskAndStartsNothing(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	w.write("plugin.jar", "\x00\x01binary\xff")
	w.inventory(`%sfiles = { "app/lib/plugin.jar" = "plugin.jar" }`, pair("p", "a", "a", "b"))

	w.ok("install", "p", "--dry-run").says("p-lead-1", "http 18080  admin 18081  rpc 18082", "3 to install")
	equal(t, "what a dry run leaves", w.sh("a", "ls /opt/berth 2>/dev/null; id pair 2>/dev/null; :"), "")
	lacks(t, fmt.Sprint(w.files()), "berth.db")

	run := w.ok("install", "p").says("berth start p")
	equal(t, "uploads of the package to a", strings.Count(run.output(), "a: upload svc.tar.gz: done"), 1)
	all := w.expect("p", "installed")
	equal(t, "ids", ids(all), []string{"p-lead-1", "p-work-2", "p-work-3"})
	equal(t, "processes", w.processes("a", "pair"), "")
	equal(t, "folders", w.sh("a", "cd /opt/berth/p-lead-1; echo *; ls app"), "app conf data logs run tmp\nVERSION\nbin\nlib")
	equal(t, "files of other owners", w.sh("a", "find /opt/berth/p-* ! -user pair; find /opt/berth/.berth ! -user root"), "")
	equal(t, "the config", w.sh("b", "cat %s/conf/app.conf", all[2].Dir), "hello from work 3 on b:18200")
	equal(t, "the plugin", w.sh("b", "od -An -c %s/app/lib/plugin.jar | tr -d ' '", all[2].Dir), `\0001binary377`)
	equal(t, "cached packages that match their names", w.sh("a", `cd /opt/berth/.berth/cache; sha256sum * | awk '$1 == $2' | wc -l`), "1")

	const snapshot = "find /opt/berth -printf '%%p %%T@\n' | sort"
	before := w.sh("a", snapshot)
	w.ok("install", "p").says("Nothing to do")
	equal(t, "the host after a second install", w.sh("a", snapshot), before)
}

func TestStartStopAndRestartGoRoleByRole(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	w.inventory("%s", pair("p", "a", "a", "b"))
	w.ok("install", "p", "--start")
	all := w.expect("p", "running")
	for _, i := range all {
		contains(t, w.answer(i), i.ID)
		equal(t, "the tracked process", w.sh(i.Host, "ps -o user=,comm= -p %d | tr -s ' '", i.PID), "pair svc")
		contains(t, w.sh(i.Host, "cat %s/logs/console.log", i.Dir), "serving")
		if i.Memory == 0 || i.Uptime > 600 {
			t.Errorf("%s has memory %d and uptime %v", i.ID, i.Memory, i.Uptime)
		}
	}
	equal(t, "the pidfile", w.sh("a", "cat %s/run/pid", all[0].Dir), fmt.Sprint(all[0].PID))
	contains(t, w.sh("b", `tr '\0' '\n' </proc/%d/environ`, all[2].PID), "COLOUR=blue", "BERTH_CLUSTER=p", "BERTH_ROLE=work", "BERTH_INDEX=3",
		"BERTH_DIR="+all[2].Dir, "BERTH_ADDRESS="+all[2].Address, "BERTH_PORT_HTTP=18200", "BERTH_VAR_GREETING=hello")

	w.ok("start", "p").says("Nothing to do")
	w.ok("restart", "p")
	equal(t, "events", w.events(all), []string{"lead start", "work start", "work start", "work stop", "work stop", "lead stop", "lead start", "work start", "work start"})
	equal(t, "ports after a restart", w.expect("p", "running")[0].Ports, all[0].Ports)

	w.ok("stop", "p", "--host", "B")
	w.expect("p", "running", "running", "stopped")
	w.ok("stop", "p")
	w.expect("p", "stopped")
	equal(t, "what is left of the trees", w.processes("a", "pair")+w.processes("b", "pair"), "")
	w.ok("stop", "p").says("Nothing to do")
	w.ok("start", "p", "--role", "lead")
	w.expect("p", "running", "stopped", "stopped")
}

func TestARolesInstancesLaunchBeforeAnyIsAwaited(t *testing.T) {
	w := onEmbeddedHosts(t, "a", "b", "c")
	w.recipe("meet", fmt.Sprintf(`start = "touch %s/$BERTH_ID; exec sleep 600"
		ready = { command = "test $(ls %[1]s | wc -l) = 3" }`, t.TempDir()))
	w.inventory("%s", cluster("m", "meet", "a", "b", "c"))
	w.ok("install", "m", "--start", "--parallel", "1")
	w.expect("m", "running")
}

func TestScaleLeavesTheOthersUntouched(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	w.inventory("%s", pair("p", "a", "a"))
	w.ok("install", "p", "--start")
	before := w.expect("p", "running")

	w.fails(2, "scale", "p", "--add", "b").says("needs an odd number, and would have 2")
	w.fails(2, "scale", "p", "--remove", "p-lead-1", "--yes").says("needs at least 1")
	w.fails(2, "scale", "p", "--role", "work", "--add", "bb").says(`did you mean "b"`)
	w.ok("scale", "p", "--role", "work", "--add", "a,b").says(`hosts = ["a", "a", "b"]`)
	grown := w.expect("p", "running")
	equal(t, "the first two", pids(grown[:2]), pids(before))
	equal(t, "new ports", []int{grown[2].Ports["http"], grown[3].Ports["http"]}, []int{18201, 18200})
	w.fails(3, "plan", "--check").says("not in the inventory: p-work-3, p-work-4")

	w.fails(2, "scale", "p", "--remove", "p-work-2").says("--yes")
	w.ok("scale", "p", "--remove", "p-work-2", "--yes")
	equal(t, "those that stay", pids(w.expect("p", "running")), []int{grown[0].PID, grown[2].PID, grown[3].PID})
	equal(t, "the host", w.sh("a", "ls /opt/berth"), "p-lead-1\np-work-3")

	w.ok("scale", "p", "--role", "work", "--add", "a")
	successor := w.expect("p", "running")[3]
	equal(t, "the successor", []any{successor.ID, successor.Ports["http"]}, []any{"p-work-6", 18200})
	contains(t, w.answer(successor), "work 5 on a")
	w.fails(2, "stop", "p", "--instance", "p-work-2").says("p-work-2 left at epoch 5")
}

func TestDeleteFreesTheNameAndThePortsButNotTheIds(t *testing.T) {
	w := onRealHosts(t, "a")
	w.inventory("%s", pair("p", "a", "a"))
	w.ok("install", "p", "--start")
	old := w.expect("p", "running")

	// The state is enough: the cluster, its recipe, its package and its host are all gone from this machine.
	inventory := w.read("berth.toml")
	w.write("berth.toml", "")
	w.move("pair", "pair.away")
	w.ok("stop", "p")
	w.ok("start", "p")
	w.ok("delete", "p", "--yes")
	equal(t, "what is left", w.processes("a", "pair")+w.sh("a", "cd /opt/berth; find . ! -type d | sort | xargs"), "./.berth/holder ./.berth/id ./.berth/lock ./.berth/records/epoch")
	w.ok("delete", "p", "--yes").says("Nothing to do")

	w.write("berth.toml", inventory)
	w.move("pair.away", "pair")
	w.ok("install", "p")
	fresh := w.expect("p", "installed")
	equal(t, "ids", ids(fresh), []string{"p-lead-5", "p-work-6"})
	equal(t, "ports", fresh[0].Ports, old[0].Ports)
	w.fails(2, "start", "p", "--instance", old[0].ID).says("left at epoch")

	w.sh("a", "echo precious >%s/data/file", fresh[0].Dir)
	w.ok("delete", "p", "--yes", "--keep-data").says("kept " + fresh[0].Dir + "/data")
	equal(t, "kept", w.sh("a", "cd %s; find . | xargs", fresh[0].Dir), ". ./data ./data/file")
}

func TestDeleteRemovesOnlyTheRecordedMarkedDirectory(t *testing.T) {
	w := onRealHosts(t, "a")
	w.inventory("%s", pair("p", "a", "a", "a", "a", "a"))
	w.ok("install", "p")
	dirs := each(w.instances("p"), func(i instance) string { return i.Dir })
	w.sh("a", `mkdir -p /srv/linked /srv/mounted /srv/swapped /srv/berth/p-lead-1; for d in /srv/*/ /srv/berth/*/; do echo keep >$d/file; done; chown -R pair /srv/*; chown root /srv/berth
		rmdir %s/data; ln -s /srv/linked %[1]s/data
		mount --bind /srv/mounted %s/data
		cp -a %s/. /srv/swapped; rm -r %[3]s; ln -s /srv/swapped %[3]s
		rm -r %s; mkdir %[4]s; echo keep >%[4]s/file`, dirs[0], dirs[1], dirs[2], dirs[3])
	w.head = `root = "/srv/berth"`
	w.inventory("%s", pair("p", "a"))

	w.ok("delete", "p", "--yes").says("kept "+dirs[1]+"/data", "left "+dirs[2]+" alone", "left "+dirs[3]+" alone")
	equal(t, "files outside", w.sh("a", "cat /srv/linked/file /srv/mounted/file /srv/swapped/file /srv/berth/p-lead-1/file %s/file | xargs", dirs[3]), "keep keep keep keep keep")
	equal(t, "left", w.sh("a", "cd /opt/berth; echo * %s/*", "p-work-2"), "p-work-2 p-work-3 p-work-4 p-work-2/data")

	w.inventory("%s", pair(`"../x"`, "a"))
	w.fails(2, "plan").says("not safe in a path")
}

func TestStatusShowsTheOthersWhenAHostIsDownAndAnswersDuringARun(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	w.recipe("slow", plainService+`setup = "touch /tmp/began; until [ -e /tmp/go ]; do sleep 0.1; done"`)
	w.inventory("%s%s", pair("p", "a", "b"), cluster("s", "slow", "a"))
	w.ok("install", "p", "--start")

	slow := w.spawn("install", "s")
	w.eventually("the install is under way", func() bool { return w.holds("a", "test -e /tmp/began") })
	w.expect("s", "pending")
	w.ok("plan")
	w.fails(4, "stop", "p").says("locked by root@", "berth install s")
	w.sh("a", "touch /tmp/go")
	slow.exits(0)

	w.sh("b", "kill $(cat /run/sshd.pid)")
	w.fails(1, "status").says("unreachable", "b: cannot reach")
	w.expect("p", "running", "unreachable")
	w.fails(3, "status", "--check")
	w.fails(1, "delete", "p", "--yes").says("--abandon")
	w.fails(1, "stop", "p")
	w.expect("p", "stopped", "unreachable")
	w.hosts["b"].PowerOff()
	w.must(w.hosts["b"].Boot())
	w.expect("p", "stopped")
}
