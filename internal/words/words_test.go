package words

import (
	"os/exec"
	"strings"
	"testing"
	"unicode"
)

// The judge is a real shell.
func FuzzQuote(f *testing.F) {
	for _, seed := range []string{"", "plain", "it's", `'\''`, "$(exit 1) `exit 1` $HOME", "a\nb\n", "\\", "é \xff", "-n", "*", "~", "!!", "a=b", "\x81'"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		shell := exec.Command("sh")
		shell.Stdin = strings.NewReader("printf %s " + Quote(text) + "\nprintf %s " + Command(text))
		out, err := shell.Output()
		if want := strings.Repeat(strings.ReplaceAll(text, "\x00", ""), 2); err != nil || string(out) != want {
			t.Fatalf("got %q, %v, want %q", out, err, want)
		}
	})
}

func FuzzPrintable(f *testing.F) {
	for _, seed := range []string{"\x1b[2J", "a\rb", "\x9b1m", "\u009b", "\u202eevil", "é\t\n"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if got := Printable(text); strings.ContainsFunc(got, func(r rune) bool { return unicode.IsControl(r) && r != '\n' && r != '\t' }) || strings.ToValidUTF8(got, "") != got {
			t.Fatalf("%q gives %q", text, got)
		}
	})
}

func TestSuggest(t *testing.T) {
	known := []string{"athens", "cyrene"}
	for typed, want := range map[string]string{"athen": `; did you mean "athens"?`, "CYRENA": `; did you mean "cyrene"?`, "rome": "; choose from athens, cyrene"} {
		if got := Suggest(typed, known); got != want {
			t.Errorf("%s: %s", typed, got)
		}
	}
}
