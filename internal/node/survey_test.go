package node

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// stat is a line of /proc/PID/stat.
func stat(pid int, name, state string, parent, session, start int) string {
	return fmt.Sprintf("%d (%s) %s %d %d %d 0 -1 0 0 0 0 0 1 1 0 0 20 0 1 0 %d 0 5 0 0\n", pid, name, state, parent, session, session, start)
}

// survey runs the real program on a made-up process table, and gives the state, the main pid and the tree.
func survey(t *testing.T, launch, table string) string {
	dir := t.TempDir()
	if err := os.Mkdir(filepath.Join(dir, "i"), 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(filepath.Join(dir, "i", "launch"), []byte("mark m\nwrapper 10 100 9\nlauncher 11 100 9\n"+launch), 0o600); err != nil {
		t.Fatal(err)
	}
	awk := exec.Command("awk", "-v", "ids=i", "-v", "boot=now", script("survey.awk"))
	awk.Env, awk.Stdin = []string{"launches=" + dir, "LC_ALL=C"}, strings.NewReader(table)
	out, err := awk.Output()
	words := strings.Fields(string(out))
	if err != nil || len(words) < 8 {
		t.Fatalf("%v: %s", err, out)
	}
	return strings.Join(append([]string{words[2], words[4]}, slices.Sorted(slices.Values(words[8:]))...), " ")
}

func TestSurvey(t *testing.T) {
	const daemon = "boot now\npidfile yes\nexit 0\nmain 20 105 20\n"
	wrapper, launcher := stat(10, "sh", "S", 1, 9, 100), stat(11, "app", "S", 10, 9, 100)
	for name, c := range map[string]struct{ launch, table, want string }{
		"foreground":                {"boot now\n", wrapper + launcher + stat(12, "child", "S", 11, 12, 101), "up 11 10:100 11:100 12:101"},
		"another boot":              {"boot then\n", wrapper + launcher, "down 0"},
		"a reused pid":              {daemon, stat(20, "other", "S", 1, 20, 900) + stat(21, "its child", "S", 20, 20, 901), "down 0"},
		"a zombie":                  {daemon, stat(20, "app", "Z", 1, 20, 105), "down 0"},
		"workers with no master":    {daemon, stat(21, "worker", "S", 1, 20, 106), "down 0 21:106"},
		"known by its mark":         {"boot now\nexit 0\n", "/proc/30/environ:BERTH_TREE=m\n" + stat(30, "app", "S", 1, 30, 101), "up 30 30:101"},
		"another instance's":        {daemon, "/proc/21/environ:BERTH_TREE=other\n" + stat(21, "app", "S", 1, 20, 106), "down 0"},
		"waiting for the pidfile":   {"boot now\npidfile yes\nexit 0\n", wrapper + stat(13, "sleep", "S", 10, 9, 110), "starting 0 10:100"},
		"a child of a failed start": {"boot now\nexit 1\n", stat(12, "child", "S", 1, 9, 101), "down 0 12:101"},
	} {
		if got := survey(t, c.launch, c.table); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

// A process chooses its own name. No name may hide it, or drag in a stranger.
func FuzzSurveyWithAnyProcessName(f *testing.F) {
	for _, seed := range []string{"a b", ") Z 1 1 9", "((", "", "x\ny", "\n11 (", ") \n", "\xff"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, name string) {
		name = strings.ReplaceAll(name[:min(len(name), 15)], "\x00", "")
		if got := survey(t, "boot now\n", stat(11, name, "S", 1, 9, 100)+stat(50, name, "S", 1, 50, 200)); got != "up 11 11:100" {
			t.Fatalf("got %q", got)
		}
	})
}
