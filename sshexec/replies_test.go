package sshexec

import (
	"bufio"
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/berth-cli/berth/internal/words"
)

// Several requests print the same text at once, through the real shell.sh, with noise before them.
func FuzzFraming(f *testing.F) {
	for _, seed := range []string{"", "\n", "one", "two\nlines\n", "  spaces  \n\n", "berthX 1 l 0\n", strings.Repeat("long", 5000), strings.Repeat("x", 3000) + "\n", "\xff\r%s\\n"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		const marker = "berth7Q2MARKER"
		if strings.Contains(text, marker) || strings.Contains(text, "\x00") {
			return
		}
		r := newReplies(marker)
		script := fmt.Sprintf("printf '4242\nnoise'; _marker=%s\n%s\nsay() { printf %%s %s; exit $1; }\n", marker, shellSource, words.Quote(text))
		var answers []<-chan result
		for code := range 4 {
			number, answer := r.expect()
			script, answers = script+fmt.Sprintf("_serve %d say %d &\n", number, code), append(answers, answer)
		}
		shell := exec.Command("sh")
		shell.Stdin = strings.NewReader(script + "wait; _quit\n")
		out, err := shell.Output()
		if r.read(bufio.NewReader(strings.NewReader(string(out)))); err != nil || !r.idle() {
			t.Fatalf("not all were answered: %v\n%s", err, out)
		}
		for code, answer := range answers {
			if got := <-answer; got.err != nil || got.reply != (Reply{text, code}) {
				t.Fatalf("got %+v", got)
			}
		}
	})
}

func FuzzRepliesSurviveAnyStream(f *testing.F) {
	for _, seed := range []string{"M 1 l M 0\nM 1 l M 0\n", "M -1 l M x\n", "M 1\n", "M \nM 1 p", "M 99999999999999999999 l\n"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, stream string) {
		r := newReplies("M")
		_, answer := r.expect()
		if r.read(bufio.NewReader(strings.NewReader(stream))); r.idle() != (len(answer) == 1) {
			t.Fatal("a request must be either waiting or answered")
		}
	})
}

func TestEndlessOutputIsCutOff(t *testing.T) {
	r := newReplies("M")
	_, answer := r.expect()
	for frame := "1 p " + strings.Repeat("x", 3000) + "\n"; len(answer) == 0; {
		r.take(frame)
	}
	if got := <-answer; got.err == nil || !strings.Contains(got.err.Error(), "limit") {
		t.Fatalf("got %v", got.err)
	}
}
