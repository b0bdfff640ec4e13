package sshexec

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/berth-cli/berth/internal/fault"
)

// login is one attempt to get into one host.
type login struct {
	dialer  *Dialer
	route   *route
	clock   *time.Timer
	greeted bool     // the server has shown its key
	trusted bool     // and berth has accepted it
	tried   []string // what was offered, for the error
}

func (l *login) config() (*ssh.ClientConfig, error) {
	verifier, err := l.verifier()
	if err != nil {
		return nil, err
	}
	// The library tries only its first public-key method, so all keys go into one.
	methods := []ssh.AuthMethod{ssh.PublicKeysCallback(l.signers)}
	if l.dialer.Prompter != nil && l.route.options.get("batchmode") != "yes" {
		methods = append(methods, ssh.PasswordCallback(l.password), ssh.KeyboardInteractive(l.interview))
	}
	return &ssh.ClientConfig{
		User:              l.route.User,
		Auth:              methods,
		HostKeyCallback:   verifier.check,
		HostKeyAlgorithms: verifier.algorithms(),
	}, nil
}

// paused runs something that may wait for the operator.
func (l *login) paused(ask func()) {
	l.clock.Stop()
	defer l.clock.Reset(l.route.timeout())
	ask()
}

func (d *Dialer) secret(prompt string) (string, error) {
	d.asking.Lock()
	defer d.asking.Unlock()
	return d.Prompter.Secret(prompt)
}

// password asks once for each user name, and uses the answer on every host.
func (l *login) password() (password string, err error) {
	l.tried = append(l.tried, "a password")
	l.paused(func() {
		password, err = l.dialer.passwords.get("login "+l.route.User, func() (string, error) {
			return l.dialer.secret(fmt.Sprintf("SSH password for %s (first for %s): ", l.route.User, l.route.alias))
		})
	})
	return password, err
}

func (l *login) interview(_, _ string, questions []string, _ []bool) (answers []string, err error) {
	answers = make([]string, len(questions))
	for i, question := range questions {
		if strings.HasPrefix(strings.ToLower(question), "password") {
			answers[i], err = l.password()
		} else {
			l.paused(func() { answers[i], err = l.dialer.secret(fmt.Sprintf("(%s) %s", l.route.alias, question)) })
		}
		if err != nil {
			return nil, err
		}
	}
	return answers, nil
}

func (l *login) explain(ctx, attempt context.Context, err error) error {
	r := l.route
	var known *fault.Error
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case errors.As(err, &known):
		return known
	case errors.Is(err, errOtherKind):
		return err
	case len(r.shown) > 0 && !l.trusted:
		return r.wrongPin()
	case attempt.Err() != nil:
		return fault.Fail("no answer from %s within %s", r.address(), r.timeout()).
			WithHint("check the address, the firewall and sshd; ConnectTimeout in ssh_config sets how long berth waits")
	case l.trusted && (strings.Contains(err.Error(), "unable to authenticate") || strings.Contains(err.Error(), "authentication failures")):
		return fault.Fail("login as %s at %s %w; tried %s", r.User, r.address(), errDenied, cmp.Or(strings.Join(l.tried, ", "), "nothing, since no key was found")).
			WithHint("set user and identity under [ssh], or add the key to your agent; `ssh %s@%s` should work first", r.User, r.alias)
	}
	return fault.Fail("cannot reach %s: %w", r.address(), err).WithHint("check that the host is up, and that `ssh %s` works from here", r.alias)
}
