package sshexec

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/berth-cli/berth/internal/fault"
)

// loginLimit bounds what follows the key exchange. sshd itself gives up sooner, unless it is told otherwise.
const loginLimit = 150 * time.Second

// login is one attempt of the built-in client to get into one host.
type login struct {
	dialer *Dialer
	route  *route
	link   *watchedLink
	// clock ends the attempt. As in ssh, ConnectTimeout covers it only until the server has shown its key.
	clock     *time.Timer
	greeted   bool     // the server has shown its key
	trusted   bool     // and berth has accepted it
	tried     []string // what was offered, for the error
	passwords int      // how many were sent
	// hangUpOnAgent is nil until the agent was asked.
	hangUpOnAgent func()
}

func (l *login) config() (*ssh.ClientConfig, error) {
	verifier, err := l.verifier()
	if err != nil {
		return nil, err
	}
	algorithms, err := l.route.options.algorithms()
	if err != nil {
		return nil, err
	}
	kinds := verifier.algorithms()
	if len(kinds) == 0 {
		return nil, lacksAll("HostKeyAlgorithms")
	}
	return &ssh.ClientConfig{
		Config:            algorithms,
		User:              l.route.User,
		Auth:              l.methods(),
		HostKeyCallback:   verifier.check,
		HostKeyAlgorithms: kinds,
		BannerCallback: func(text string) error {
			l.dialer.showBanner(l.route, text)
			return nil
		},
	}, nil
}

func (l *login) methods() []ssh.AuthMethod {
	o := l.route.options
	prompts, err := strconv.Atoi(o.get("numberofpasswordprompts"))
	if err != nil {
		prompts = 3
	}
	mayAsk := l.dialer.Prompter != nil && !o.on("batchmode") && prompts > 0
	preferred := cmp.Or(o.get("preferredauthentications"), "publickey,keyboard-interactive,password")
	var methods []ssh.AuthMethod
	for name := range strings.SplitSeq(preferred, ",") {
		switch {
		case name == "publickey" && !o.off("pubkeyauthentication"):
			// The library tries only its first public-key method, so all keys go into one.
			methods = append(methods, ssh.PublicKeysCallback(l.signers))
		case name == "password" && mayAsk && !o.off("passwordauthentication") && !l.dialer.isKeyed(l.route):
			methods = append(methods, ssh.RetryableAuthMethod(ssh.PasswordCallback(l.password), prompts))
		case name == "keyboard-interactive" && mayAsk && !o.off("kbdinteractiveauthentication"):
			methods = append(methods, ssh.RetryableAuthMethod(ssh.KeyboardInteractive(l.interview), prompts))
		}
	}
	return methods
}

func (l *login) end() {
	l.clock.Stop()
	if l.hangUpOnAgent != nil {
		l.hangUpOnAgent()
	}
}

// paused runs something that may wait for the operator.
func (l *login) paused(ask func()) {
	l.clock.Stop()
	defer l.clock.Reset(loginLimit)
	ask()
}

func (l *login) password() (password string, err error) {
	// The library takes a link that has ended for a refused key, and goes on to the password.
	if failure := l.link.failure.Load(); failure != nil {
		return "", *failure
	}
	if l.passwords == 0 {
		l.tried = append(l.tried, "a password")
	}
	l.paused(func() { password, err = l.dialer.password(l.route.account("SSH"), l.passwords) })
	l.passwords++
	return password, err
}

func (l *login) interview(_, instruction string, questions []string, _ []bool) (answers []string, err error) {
	l.dialer.showBanner(l.route, instruction)
	answers = make([]string, len(questions))
	for i, question := range questions {
		if asksForPassword(question) {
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

func asksForPassword(question string) bool {
	return strings.HasPrefix(strings.ToLower(question), "password")
}

// showBanner passes on what a server says before the login, if it has a link: the login may wait for a visit to that.
// The rest are legal notices, which would bury berth's own output.
func (d *Dialer) showBanner(r *route, text string) {
	if strings.Contains(text, "://") {
		d.warnOnce(text, r.alias+" says: "+strings.TrimSpace(text))
	}
}

func (l *login) explain(ctx, attempt context.Context, err error) error {
	r := l.route
	var known *fault.Error
	var unshared *ssh.AlgorithmNegotiationError
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case errors.As(err, &known):
		return known
	case errors.Is(err, errOtherKind):
		return err
	case len(r.shown) > 0 && !l.trusted:
		return r.wrongPin()
	case errors.As(err, &unshared):
		return r.noAlgorithm(fmt.Errorf("%w: for the %s it offers %s",
			errNoAlgorithm, unshared.What, strings.Join(unshared.RequestedAlgorithms, ", ")))
	case errors.Is(err, errNoAlgorithm):
		return r.noAlgorithm(err)
	case attempt.Err() != nil && l.trusted:
		return fault.Fail("%s answers, and the login did not end within %s", r.address(), loginLimit).
			WithHint("look for a slow lookup of keys or users there, or an agent here that waits for a yes")
	case attempt.Err() != nil:
		return r.noAnswer()
	case l.trusted && strings.Contains(err.Error(), "agent: failed to sign"):
		return r.refusedLogin(errAgentRefused)
	case l.trusted && isRefusedLogin(err):
		tried := cmp.Or(strings.Join(l.tried, ", "), "nothing, since no key was found")
		return r.refusedLogin(errors.New("tried " + tried))
	case l.trusted && errors.Is(err, io.EOF):
		return r.cannotReach(errHungUp)
	}
	return r.cannotReach(err)
}

func isRefusedLogin(err error) bool {
	text := err.Error()
	return strings.Contains(text, "unable to authenticate") || strings.Contains(text, "authentication failures")
}
