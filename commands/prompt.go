package commands

import (
	"bufio"
	"context"
	"os"
	"strings"

	"golang.org/x/term"

	"github.com/berth-cli/berth/internal/report"
)

func onTerminal() bool { return term.IsTerminal(int(os.Stdin.Fd())) }

// prompter asks on the terminal, until Ctrl-C.
type prompter struct {
	ctx context.Context
	to  *report.Printer
}

func (p prompter) Confirm(question string) (bool, error) {
	answer, err := p.ask(question+" [y/N] ", func() (string, error) {
		typed, _ := bufio.NewReader(os.Stdin).ReadString('\n') // the end of input is a no
		return typed, nil
	})
	answer = strings.ToLower(strings.TrimSpace(answer))
	return answer == "y" || answer == "yes", err
}

func (p prompter) Secret(prompt string) (string, error) {
	input := int(os.Stdin.Fd())
	if before, err := term.GetState(input); err == nil {
		defer func() { _ = term.Restore(input, before) }() // for when Ctrl-C leaves the read behind, with echo off
	}
	defer p.to.Printf("\n")
	return p.ask(prompt, func() (string, error) {
		typed, err := term.ReadPassword(input)
		return string(typed), err
	})
}

func (p prompter) ask(prompt string, read func() (string, error)) (string, error) {
	type reply struct {
		text string
		err  error
	}
	if p.ctx.Err() != nil {
		return "", p.ctx.Err()
	}
	p.to.Printf("%s", prompt)
	replies := make(chan reply, 1)
	go func() {
		text, err := read()
		replies <- reply{text, err}
	}()
	select {
	case r := <-replies:
		return r.text, r.err
	case <-p.ctx.Done():
		return "", p.ctx.Err()
	}
}
