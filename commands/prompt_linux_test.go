package commands

import (
	"context"
	"errors"
	"io"
	"os"
	"slices"
	"testing"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"github.com/berth-cli/berth/internal/report"
)

// screen calls shown at the very moment that a prompt appears.
type screen struct{ shown func() }

func (s screen) Write(text []byte) (int, error) {
	if string(text) != "\n" {
		s.shown()
	}
	return len(text), nil
}

// stdinTerminal makes a new terminal the standard input.
func stdinTerminal(t *testing.T) (keyboard io.Writer, echoes func() bool) {
	t.Helper()
	outer, inner, err := pty.Open()
	if err != nil {
		t.Fatal(err)
	}
	before := os.Stdin
	os.Stdin = inner
	t.Cleanup(func() {
		os.Stdin = before
		_, _ = outer.Close(), inner.Close()
	})
	return outer, func() bool {
		modes, err := unix.IoctlGetTermios(int(inner.Fd()), unix.TCGETS)
		if err != nil {
			t.Fatal(err)
		}
		return modes.Lflag&unix.ECHO != 0
	}
}

func TestEchoIsOffFromASecretsPromptToItsEnd(t *testing.T) {
	for name, c := range map[string]struct {
		typed, want string
		err         error
	}{
		"a password":       {typed: " se same \r", want: " se same "},
		"an empty line":    {typed: "\r"},
		"the end of input": {typed: "\x04", err: io.EOF},
		"an interrupt":     {err: context.Canceled},
	} {
		t.Run(name, func(t *testing.T) {
			keyboard, echoes := stdinTerminal(t)
			ctx, interrupt := context.WithCancel(t.Context())
			defer interrupt()
			var echoed []bool
			got, err := prompter{ctx, report.NewPrinter(screen{func() {
				echoed = append(echoed, echoes())
				if _, _ = io.WriteString(keyboard, c.typed); c.typed == "" {
					interrupt()
				}
			}})}.Secret("password: ")
			if got != c.want || !errors.Is(err, c.err) {
				t.Errorf("got %q, %v; want %q, %v", got, err, c.want, c.err)
			}
			if echoed = append(echoed, echoes()); !slices.Equal(echoed, []bool{false, true}) {
				t.Errorf("echo at the prompt and afterwards: %v, want off and then on", echoed)
			}
		})
	}
}
