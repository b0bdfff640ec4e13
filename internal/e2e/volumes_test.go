//go:build linux

package e2e

import (
	"testing"

	"github.com/berth-cli/berth/testenv"
)

// keeper is a service that wants data/ empty at its first start, and then writes to it.
const keeper = `volumes = ["wal"]
start = """
[ -e data/rows ] || [ -z "$(ls -A data/)" ] || exit 9
echo row >>data/rows; echo entry >>wal/log; exec app/bin/svc"""
ready = { tcp = "http" }
`

// mountDisk mounts on a folder one that outlives a reboot, as a disk does.
func (w *world) mountDisk(host, name, on string) {
	w.t.Helper()
	w.sh(host, "mkdir -p /srv/%s '%s' && mount --bind /srv/%[1]s '%[2]s'", name, on)
}

func TestVolumesGoWhereTheInventorySaysAndLeaveWithTheirInstance(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	w.hostKeys["b"] = `groups = ["big"]`
	w.recipe("keeper", keeper)
	w.write("keeper/app.conf.tmpl", `{{.Volume "data"}};{{range .Volumes.wal}}{{.}},{{end}};{{.Placed "wal"}}`)
	w.mountDisk("a", "one", "/mnt/fast disk")
	w.sh("a", "echo theirs >'/mnt/fast disk/other'")
	const placed = `volumes.data = "/mnt/fast disk/"
		on."@big".volumes = { data = "/mnt/d1", wal = ["/mnt/d1", "/mnt/d2"] }
	`
	w.inventory("%s%s", cluster("p", "keeper", "a", "b", "a"), placed)
	w.ok("plan").says("data in /mnt/fast disk/p-node-1/data", "b has no /mnt/d2. berth makes it")
	w.ok("apply")
	w.nothingToDo()
	all := w.expect("p", "running")
	contains(t, w.answer(all[0]), "/mnt/fast disk/p-node-1/data;/opt/berth/p-node-1/wal,;false")
	contains(t, w.answer(all[1]), "/mnt/d1/p-node-2/data;/mnt/d1/p-node-2/wal,/mnt/d2/p-node-2/wal,;true")
	equal(t, "the data", w.sh("a", "cd /srv/one/p-node-1/data; ls -A; stat -c %%U rows"), "rows\nkeeper")
	w.ok("status", "--check").says("p-node-2 has wal in /mnt/d1/p-node-2/wal, /mnt/d2/p-node-2/wal")
	w.ok("exec", "p", "--instance", "p-node-1", "--", "printenv", "BERTH_VOLUME_DATA").says("/mnt/fast disk/p-node-1/data")

	w.inventory("%s%son.a.volumes.data = \"/mnt/new\"", cluster("p", "keeper", "a", "b", "a"), placed)
	const replace = "berth scale p --role node --add a --remove p-node-1"
	w.fails(2, "apply", "--yes").says("does not move it to /mnt/new", replace)
	w.fails(2, "check").says("does not move it")
	w.ok("scale", "p", "--add", "a", "--remove", "p-node-1", "--yes")
	w.ok("scale", "p", "--add", "a", "--remove", "p-node-3", "--keep-data", "--yes").says("kept /mnt/fast disk/p-node-3")
	w.nothingToDo()
	equal(t, "what is left on the first disk", w.sh("a", "ls -A /srv/one | xargs"), "other p-node-3")
	equal(t, "what was kept", w.sh("a", "cat /srv/one/p-node-3/data/rows /opt/berth/p-node-3/wal/log | xargs"), "row entry")

	w.sh("b", "rm /mnt/d2/p-node-2/.berth-*")
	w.ok("delete", "p", "--yes").says("left /mnt/d2/p-node-2 alone")
	equal(t, "what is left", w.sh("a", "ls -A /mnt/new")+w.sh("b", "ls -A /mnt/d1"), "")
}

func TestAKeptVolumeOutlivesADeleteFromAnOlderState(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("keeper", keeper)
	w.inventory("%svolumes.data = \"/mnt/d1\"", cluster("p", "keeper", "a"))
	w.ok("apply")
	w.ok("state", "backup", "before.json")
	w.ok("delete", "p", "--keep-data", "--yes").says("kept /mnt/d1/p-node-1")

	w.ok("state", "restore", "before.json", "--yes")
	w.ok("delete", "p", "--yes").says("left /mnt/d1/p-node-1 alone")
	w.ok("state", "restore", "before.json", "--yes")
	w.ok("delete", "p", "--keep-data", "--yes").says("kept /mnt/d1/p-node-1")
	equal(t, "what was kept", w.sh("a", "cat /mnt/d1/p-node-1/data/rows /opt/berth/p-node-1/wal/log | xargs"), "row entry")
}

func TestKeepDataEndsOnAFullDiskAndNamesAMarkerThatStays(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("keeper", keeper)
	w.sh("a", "mkdir /opt/berth && mount -t tmpfs -o size=48m,mode=755 none /opt/berth")
	w.mountDisk("a", "one", "/mnt/d1")
	w.inventory("%svolumes.data = \"/mnt/d1\"", cluster("p", "keeper", "a"))
	w.ok("apply")
	w.ok("stop", "p", "--yes")
	w.sh("a", "mount -o remount,bind,ro /mnt/d1; ! cat /dev/zero >/opt/berth/p-node-1/tmp/filler")

	w.ok("delete", "p", "--keep-data", "--yes").says("kept /mnt/d1/p-node-1", "cannot remove /mnt/d1/p-node-1/.berth-p-node-1.")
	equal(t, "what was kept", w.sh("a", "cat /mnt/d1/p-node-1/data/rows /opt/berth/p-node-1/wal/log | xargs"), "row entry")
}

func TestKeepDataLeavesOnlyTheDataWithEveryShell(t *testing.T) {
	w := onRealHosts(t)
	w.addHosts(testenv.HostOptions{Setup: "ln -sf bash /usr/bin/sh"}, "bash")
	w.addHosts(testenv.HostOptions{BusyBox: true}, "busybox")
	w.recipe("plain", plainService)
	w.inventory("%s", cluster("p", "plain", w.names...))
	w.ok("apply")
	all := w.expect("p", "running")
	for _, i := range all {
		w.sh(i.Host, "echo precious >%s/data/file", i.Dir)
	}

	w.ok("delete", "p", "--keep-data", "--yes")
	for _, i := range all {
		w.hasOnlyItsData(i)
	}
}

func TestADiskThatCannotTakeAVolumeIsRefused(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("keeper", keeper)
	w.sh("a", `mkdir -p /mnt/full /mnt/ro /mnt/late /mnt/taken/p-node-1/data
		mount -t tmpfs -o size=64k none /mnt/full; mount -t tmpfs -o ro none /mnt/ro
		echo '/dev/sdz /mnt/late ext4 nofail 0 0' >>/etc/fstab`)
	for volumes, complaint := range map[string]string{
		`data = "/mnt/full"`:          "not enough disk space under /mnt/full",
		`wal = "/mnt/ro"`:             "cannot write to /mnt/ro",
		`data = "/mnt/late/berth"`:    "/etc/fstab lists /mnt/late",
		`data = "/opt/berth"`:         "where berth keeps the instances",
		`data = "/dev/sdb1"`:          "is a device",
		`data = "ssd"`:                `starts with "/"`,
		`data = []`:                   "name a folder",
		`data = ["/mnt/x", "/mnt/x"]`: "named twice",
		`wall = "/mnt/x"`:             "no such volume",
	} {
		w.inventory("%svolumes = { %s }", cluster("p", "keeper", "a"), volumes)
		w.fails(2, "apply").says(complaint)
		w.fails(2, "check").says(complaint)
	}
	w.inventory(`%svolumes.data = "/mnt/taken"`, cluster("p", "keeper", "a"))
	w.fails(1, "apply").says("berth did not make it")
	w.ok("delete", "p", "--yes")
	w.sh("a", "test -d /mnt/taken/p-node-1/data")
}

func TestAVolumeCannotGoWhereAnotherInstanceWouldTakeItAlong(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("keeper", keeper)
	first := cluster("q", "keeper", "a") + "volumes.data = \"/mnt/ssd\"\n"
	w.inventory("%s", first)
	w.ok("apply")
	w.sh("a", "ln -s /mnt/ssd/q-node-1/data /mnt/link")
	for _, folder := range []string{"/opt/berth/q-node-1", "/opt/berth/q-node-1/wal/new", "/mnt/link"} {
		w.inventory("%s%svolumes.data = %q", first, cluster("p", "keeper", "a"), folder)
		w.fails(2, "apply").says("q-node-1 is erased with its own instance")
	}
}

func TestAnInstanceIsNotStartedWhileItsDiskIsNotMounted(t *testing.T) {
	w := onRealHosts(t, "a", "b")
	w.recipe("keeper", keeper)
	w.mountDisk("a", "one", "/mnt/ssd")
	text := cluster("p", "keeper", "a", "b") + "volumes.data = \"/mnt/ssd\"\n"
	w.inventory("%s", text)
	w.ok("apply")
	w.powerOff("a")
	w.boot("a")

	for _, command := range []string{"start", "restart", "apply"} {
		w.fails(2, command, "p").says("nothing is mounted on /mnt/ssd", "is the disk mounted?", "--empty-data")
	}
	w.fails(3, "status", "--check").says("p-node-1: nothing is mounted on /mnt/ssd")
	healer := w.spawn("watch", "--heal", "--interval", "100ms", "--fail-after", "300ms")
	healer.awaitOutput("not started without its data")
	healer.kill()
	w.inventory(`%svars.greeting = "hi"`, text)
	w.fails(1, "apply", "--yes").says("not started without its data")
	contains(t, w.answer(w.expect("p", "dead", "running")[1]), "hi")
	w.fails(2, "scale", "p", "--add", "a", "--remove", "p-node-1", "--yes").says("where an instance has had its data")
	equal(t, "what is below the mount", w.sh("a", "ls -A /mnt/ssd"), "")

	w.mountDisk("a", "one", "/mnt/ssd")
	w.ok("start", "p")
	equal(t, "the data", w.sh("a", "cat /srv/one/p-node-1/data/rows | xargs"), "row row")
	w.nothingToDo()
}

func TestEmptyDataStartsAnInstanceAsAnInstallLeavesIt(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("named", `once = { "data/myid" = "app.conf.tmpl" }
		scratch = ["spool"]
		setup = "touch logs/set-up"
		start = "[ -e data/myid ] && touch data/rows spool/job && exec app/bin/svc"`)
	w.inventory(`%svolumes.data = "/mnt/ssd"`, cluster("p", "named", "a"))
	w.ok("apply")
	dir := w.instances("p")[0].Dir
	w.sh("a", "rm %s/spool/job", dir)
	w.ok("restart", "p")

	w.sh("a", "rm %s/data/rows", dir)
	w.fails(2, "restart", "p", "--rolling").says("runs, and could not be started again")
	w.ok("stop", "p")
	w.fails(2, "start", "p").says("its data is gone from " + dir + "/data")
	w.sh("a", "rm -r /mnt/ssd %s/logs/set-up", dir)
	w.fails(2, "start", "p")
	w.ok("start", "p", "--empty-data")
	equal(t, "the write-once file", w.sh("a", "cat /mnt/ssd/p-node-1/data/myid %s/logs/set-up", dir), "hello")
	w.ok("status", "--check")
	w.ok("delete", "p", "--yes")
	equal(t, "what is left", w.sh("a", "ls -A /mnt/ssd"), "")
}

func TestAVolumeThatTheServiceClearsAsItStopsIsNoLoss(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("locker", `start = "touch data/lock; exec app/bin/svc"
		stop = "rm data/lock; pkill -x svc"`)
	w.inventory("%s", cluster("p", "locker", "a"))
	w.ok("apply")
	w.ok("restart", "p")
	w.ok("stop", "p")
	w.ok("start", "p")
}

func TestUpgradeKeepsSystemdFromStartingEtcdBeforeItsDiskIsMounted(t *testing.T) {
	w := onRealHosts(t)
	w.addHosts(testenv.HostOptions{Systemd: true}, "a")
	w.release().ok("recipes", "export", "etcd", "my-etcd")
	w.inventory("[clusters.e]\nrecipe = \"./my-etcd\"\nhosts = [\"a\"]\nsupervisor = \"systemd\"")
	w.release().ok("install", "e")
	data := w.release().instances("e")[0].Dir + "/data"
	w.mountDisk("a", "one", data)
	w.sh("a", "chown etcd %s", data)
	w.release().ok("start", "e")
	w.putEtcdKey(w.release().instances("e"))

	w.ok("apply").says("Nothing to do")
	w.powerOff("a")
	w.boot("a")
	w.eventually("systemd has tried twice", func() bool {
		return w.holds("a", "[ $(systemctl show -P NRestarts berth-e-member-1) -ge 2 ]")
	})
	equal(t, "what is below the mount", w.sh("a", "ls -A %s", data), "")
	w.fails(2, "start", "e").says("nothing is mounted on "+data, "is the disk mounted?")

	w.mountDisk("a", "one", data)
	w.eventually("systemd has started it", func() bool { return w.instances("e")[0].Status == "running" })
	w.hasEtcdKey(w.instances("e"))
}
