package e2e

import (
	"encoding/base64"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/berth-cli/berth/testenv"
)

const printsItsSecret = `start = 'echo "starting with $BERTH_VAR_GREETING"; exec app/bin/svc'
ready = { tcp = "http" }`

func TestWhatSudosOwnLogsCapture(t *testing.T) {
	w := newLab(t)
	w.addHosts(testenv.HostOptions{Systemd: true}, "a")
	w.recipe("plain", printsItsSecret)
	w.inventory("%svars.greeting.env = \"WORD\"", cluster("p", "plain", "a"))
	// deploys gives sudo's list of commands, and all the input and output that it kept.
	deploys := func(defaults string) (commands, input, output string) {
		t.Helper()
		w.sh("a", "rm -rf /var/log/sudo*; printf 'Defaults logfile=/var/log/sudo.log, !compress_io\n%s\n' >/etc/sudoers.d/logs", defaults)
		w.env = []string{"WORD=SECRET-one"}
		w.ok("apply")
		w.ok("logs", "p").says("starting with (secret)")
		w.ok("delete", "p", "--yes")
		kept := func(name string) string {
			return w.sh("a", "find /var/log -path '*sudo-io*' -name %s -exec cat {} +", name)
		}
		return w.sh("a", "cat /var/log/sudo.log"), kept("stdin"), kept("stdout")
	}

	commands, input, output := deploys("")
	equal(t, "sudo's entries for three runs", strings.Count(commands, "COMMAND="), 3)
	equal(t, "those that are a bare shell", strings.Count(commands+"\n", "/sh\n"), 3)
	equal(t, "what else it kept", input+output, "")

	commands, _, _ = deploys("Defaults log_subcmds")
	contains(t, commands, "COMMAND=/usr/bin/tar -xzof")
	lacks(t, commands, "SECRET")

	commands, input, output = deploys("Defaults log_input, log_output")
	lacks(t, commands, "SECRET")
	contains(t, input, "SECRET-one")
	contains(t, output, "starting with (secret)")
	lacks(t, output, "SECRET")

	_, input, output = deploys("Defaults log_input, log_output\nDefaults!/bin/sh !log_input, !log_output")
	equal(t, "what it kept after the cure", input+output, "")
}

func TestEveryCommandOfARecipeRunsAsItsUser(t *testing.T) {
	w := onRealHosts(t, "a")
	w.sh("a", ": >/tmp/who; chmod 666 /tmp/who")
	var keys string
	hooks := []string{"after_join", "before_join", "bootstrap", "leave", "reload", "setup", "stop", "validate"}
	for _, hook := range hooks {
		keys += hook + " = 'echo " + hook + " $(id -un) >>/tmp/who'\n"
	}
	w.recipe("plain", keys+`start = 'echo start $(id -un) >>/tmp/who; exec app/bin/svc'
		ready = { command = 'echo ready $(id -un) >>/tmp/who' }
		stop_grace = "1s"`)
	w.inventory("%s", cluster("p", "plain", "a"))
	w.ok("apply")
	w.inventory("%svars.greeting = \"hi\"", cluster("p", "plain", "a", "a"))
	w.ok("apply", "--yes")
	w.ok("scale", "p", "--remove", "p-node-2", "--yes")
	equal(t, "the commands that ran", w.sh("a", "cut -d ' ' -f 1 /tmp/who | sort -u | wc -l"), "10")
	equal(t, "as whom", w.sh("a", "cut -d ' ' -f 2 /tmp/who | sort -u"), "plain")
}

func TestRootFollowsNoLinkInAnInstancesDirectory(t *testing.T) {
	w := onRealHosts(t, "a")
	w.simple("a")
	dir := w.instances("p")[0].Dir
	w.sh("a", `mkdir -m 700 /srv/roots; echo ROOTS-OWN >/srv/roots/file; cd %s
		for link in logs/console.log logs/other.log conf/app.conf; do setpriv --reuid plain ln -sf /srv/roots/file $link; done`, dir)
	w.write("berth.toml", w.read("berth.toml")+"\nvars.greeting = \"hi\"\n")
	// Whether each of them succeeds is beside the point.
	for _, args := range [][]string{{"logs", "p"}, {"plan"}, {"restart", "p"}, {"apply", "--yes"}, {"delete", "p", "--yes"}} {
		run := w.spawn(args...)
		run.wait()
		run.omits("ROOTS-OWN")
		equal(t, "root's file after "+args[0], w.sh("a", "cat /srv/roots/*; stat -c %%U /srv/roots/file"), "ROOTS-OWN\nroot")
	}
	equal(t, "the directory is still there", w.holds("a", "test -e %s", dir), false)
}

func TestASecretIsInNothingThatSystemdShows(t *testing.T) {
	w := newLab(t)
	w.addHosts(testenv.HostOptions{Systemd: true}, "a")
	w.recipe("plain", printsItsSecret)
	w.env = []string{"WORD=SECRET-one"}
	const secret = "vars.greeting.env = \"WORD\"\n"
	w.inventory("%s%s%s%ssupervisor = \"systemd\"", cluster("p", "plain", "a"), secret, cluster("q", "plain", "a"), secret)
	w.ok("apply")
	shown := w.sh("a", "systemctl show 'berth*'; find /run/systemd /etc/systemd -type f -name '*berth*' -exec cat {} +; ps -eo args")
	contains(t, shown, "p-node-1", "q-node-2")
	lacks(t, shown, "SECRET")
}

func TestWhatIsNotKeptSecret(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("plain", plainService)
	w.env = []string{"WORD=SECRET-one"}
	url := w.serve(new(atomic.Int64)) + "/svc.tar.gz?token=IN-THE-URL"
	w.withPackage(url, w.sumKey("svc.tar.gz")+"\nvars = { greeting.env = \"WORD\", other = \"A-PLAIN-VAR\" }", "a", "a")
	w.ok("apply")
	contains(t, w.read("berth.db"), "IN-THE-URL", "A-PLAIN-VAR")
	w.ok("exec", "p", "--", "printf %s $BERTH_VAR_GREETING | base64").says(base64.StdEncoding.EncodeToString([]byte("SECRET-one")))
	// Instances of one user can write each other's files.
	w.ok("exec", "p", "--", "touch ../p-node-1/data/seen ../p-node-2/data/seen")
}
