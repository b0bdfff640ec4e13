//go:build linux

package e2e

import "testing"

func TestASecretThatIsOneOfBerthsOwnWordsHidesOnlyItself(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("plain", `start = 'echo "the word is $BERTH_VAR_OTHER."; test ! -e broken && exec app/bin/svc'
		ready = { tcp = "http" }`)
	w.inventory("%svars.other.env = \"WORD\"", cluster("p", "plain", "a"))
	for _, word := range []string{"berth", "log"} {
		w.env = []string{"WORD=" + word}
		w.ok("apply", "--yes")
		w.ok("logs", "p").says("the word is (secret).").omits("the word is " + word)
	}

	w.sh("a", "echo by hand >>/opt/berth/p-node-1/conf/app.conf; touch /opt/berth/p-node-1/broken")
	w.ok("plan").says("conf/app.conf was edited by hand")
	w.fails(1, "restart", "p").says("the end of /opt/berth/p-node-1/logs/console.log:", "the word is (secret).")
}

func TestAFailedStartShowsTheLinesThatMatter(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("chatty", `start = '''
			echo "ERROR cannot bind the quorum port"
			for word in $(echo a b c d e f g h i j k l m n o p q r); do echo "loaded the module $word"; done
			for n in $(seq 30); do printf '\tat some.Frame%s.run(Frame.java:1)\n' $n; done
			for n in $(seq 40); do
				echo "12:00:$n no answer from the peer, try $n"
				echo "12:00:$n processing srvr command from 127.0.0.1:400$n"
			done
			exit 3'''
		ready = { tcp = "http", send = "srvr", expect = "Mode" }`)
	w.inventory("%s", cluster("p", "chatty", "a"))
	w.fails(1, "apply").
		says("| ERROR cannot bind", "| loaded the module r", "| (40 times) 12:00:40 no answer from the peer, try 40").
		omits("processing srvr", "some.Frame", "try 39", "module a")
}

func TestALibraryServesEveryHookAndItsChangeRestartsNothing(t *testing.T) {
	w := onRealHosts(t, "a")
	w.recipe("hooked", plainService+`validate = "note validate"
		setup = "note setup"
		reload = "note reload"
		bootstrap = "note bootstrap"
		after_join = "note after_join"
		leave = "note leave"`)
	w.edit("hooked/recipe.toml", "[[roles]]", "library = \"library.sh\"\n[[roles]]")
	w.inventory("%s", cluster("p", "hooked", "a"))
	w.fails(2, "plan").says("cannot read the library library.sh")

	w.write("hooked/library.sh", `note() { echo "{{old $1" >>/tmp/notes; }`)
	w.ok("apply")
	before := w.expect("p", "running")
	w.edit("hooked/library.sh", "old", "new")
	w.ok("apply")
	w.inventory("%svars.greeting = \"hi\"", cluster("p", "hooked", "a", "a"))
	w.ok("apply", "--yes")
	w.ok("scale", "p", "--remove", "p-node-2", "--yes")

	equal(t, "the process", pids(w.expect("p", "running")), pids(before))
	contains(t, w.sh("a", "cat /tmp/notes"), "{{old validate", "old setup", "old bootstrap", "new reload", "new after_join", "new leave")
}

func TestJSONSpellsOutWhatCouldDriveATerminal(t *testing.T) {
	w := onRealHosts(t, "a")
	w.simple("a")
	w.ok("exec", "p", "--json", "--", `printf '\302\233 \177 \342\200\256 \303\251'`).says(`\u009b \u007f \u202e é`)
}
