package commands

import (
	"bufio"
	"context"
	"errors"
	"io"
	"os"
	"strings"

	"github.com/containerd/console"
	"golang.org/x/term"

	"github.com/berth-cli/berth/internal/report"
)

func onTerminal() bool { return isTerminal(os.Stdin) }

func isTerminal(file *os.File) bool { return term.IsTerminal(int(file.Fd())) }

// prompter asks on the terminal, until Ctrl-C.
type prompter struct {
	ctx context.Context
	to  *report.Printer
}

func (p prompter) Confirm(question string) (bool, error) {
	answer, err := p.ask(question + " [y/N] ")
	if errors.Is(err, io.EOF) {
		err = nil // the end of input is a no
	}
	answer = strings.ToLower(strings.TrimSpace(answer))
	return answer == "y" || answer == "yes", err
}

// Secret turns echo off before the prompt shows. term.ReadPassword could do so only after it, and show a quick answer.
func (p prompter) Secret(prompt string) (string, error) {
	terminal, err := console.ConsoleFromFile(os.Stdin)
	if err != nil {
		return "", err
	}
	defer func() { _ = terminal.Reset() }()
	if err := terminal.DisableEcho(); err != nil {
		return "", err
	}
	defer p.to.Printf("\n")
	return p.ask(prompt)
}

// ask returns the line that is typed, without its ending.
func (p prompter) ask(prompt string) (string, error) {
	type reply struct {
		text string
		err  error
	}
	if p.ctx.Err() != nil {
		return "", p.ctx.Err()
	}
	p.to.Printf("%s", prompt)
	input := bufio.NewReader(os.Stdin)
	replies := make(chan reply, 1)
	go func() {
		text, err := input.ReadString('\n')
		if text != "" {
			err = nil
		}
		replies <- reply{strings.TrimRight(text, "\r\n"), err}
	}()
	select {
	case r := <-replies:
		return r.text, r.err
	case <-p.ctx.Done():
		return "", p.ctx.Err()
	}
}

// midRunPrompter is for the questions of a login, which can come while steps are running.
type midRunPrompter struct {
	prompter prompter
	progress *report.Progress
}

func (m midRunPrompter) Confirm(question string) (bool, error) {
	answered := m.progress.MakeWay()
	defer answered()
	return m.prompter.Confirm(question)
}

func (m midRunPrompter) Secret(prompt string) (string, error) {
	answered := m.progress.MakeWay()
	defer answered()
	return m.prompter.Secret(prompt)
}
