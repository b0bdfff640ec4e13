package sshexec

import (
	"os/exec"
	"strconv"
	"syscall"
	"testing"
)

// A process that makes a session of its own just before it is stopped is in the first list, and in no later one.
func TestWhatWasStoppedIsKilledThoughItHasLeftTheFamily(t *testing.T) {
	leaver := exec.Command("sleep", "600")
	if err := leaver.Start(); err != nil {
		t.Fatal(err)
	}
	const listsOnce = `_family() { [ -e listed ] || echo "$leaver"; : >listed; }; leaver=$0; _kill_at_once`
	killer := exec.Command("sh", "-c", pipeSource+listsOnce, strconv.Itoa(leaver.Process.Pid))
	killer.Dir = t.TempDir()
	_ = killer.Run() // it kills itself too

	// One that was passed over ends of this signal instead.
	_ = leaver.Process.Signal(syscall.SIGTERM)
	_ = leaver.Process.Signal(syscall.SIGCONT)
	if err := leaver.Wait(); err == nil || err.Error() != "signal: killed" {
		t.Errorf("it ended with %v, so it had been left stopped", err)
	}
}

func TestChildrenAreStoppedAfterTheirParentsAndKilledBefore(t *testing.T) {
	// The pids have wrapped round, and 4 has a session of its own.
	const host = `
		cat() { printf '%s\n' "6 (c) S 7 5 5" "7 (b) S 8 5 5" "8 (a) S $$ 5 5" "$$ (sh) S 5 5 5" "4 (d) S 7 4 4"; }
		kill() { echo "$*" | sed "s/ $$\$/ top/"; }
		trap - EXIT
		_kill_at_once`
	said, err := exec.Command("sh", "-c", "_marker=m\n"+shellSource+"\n"+pipeSource+host).CombinedOutput()
	const want = "-s STOP 8 -8\n-s STOP 7 -7\n-s STOP 6 -6\n-s KILL 6 -6 7 -7 8 -8 top\n"
	if err != nil || string(said) != want {
		t.Errorf("got %q and %v, want %q", said, err, want)
	}
}

func TestALengthIsNotWrittenToAStrangersFile(t *testing.T) {
	const script = `trap - EXIT; exec 5>theirs; ! _tell_length "/proc/$$/fd/5 pipe:[1]" 12 && cat theirs`
	command := exec.Command("sh", "-c", "_marker=m\n"+shellSource+"\n"+script)
	command.Dir = t.TempDir()
	if said, err := command.CombinedOutput(); err != nil || len(said) > 0 {
		t.Errorf("got %q and %v, want nothing", said, err)
	}
}
