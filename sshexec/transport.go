package sshexec

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/cenkalti/backoff/v5"

	"github.com/berth-cli/berth/internal/fault"
)

// The values of Target.Transport. Any other lets berth choose.
const (
	builtinTransport = "builtin"
	openSSHTransport = "openssh"
)

// logIn chooses a transport. It turns to OpenSSH after the built-in client only where that could not even try:
// never after a host key or a login was refused.
func (d *Dialer) logIn(ctx context.Context, r *route) (*Conn, error) {
	unavailable := whyNoOpenSSH()
	if r.target.Transport == openSSHTransport {
		if unavailable != "" {
			return nil, fault.Refuse(`transport is "openssh", and %s`, unavailable).WithHint(`set transport = "auto"`)
		}
		return d.byOpenSSH(ctx, r, "the inventory says so")
	}
	mayChoose := r.target.Transport != builtinTransport && unavailable == ""
	reasons := d.needsOpenSSH(r)
	if len(reasons) > 0 && mayChoose {
		return d.byOpenSSH(ctx, r, strings.Join(reasons, "; "))
	}
	for _, reason := range reasons {
		d.warn("%s. The built-in client ignores that", reason)
	}
	conn, err := d.byBuiltin(ctx, r)
	switch {
	case mayChoose && errors.Is(err, errNoAlgorithm):
		return d.byOpenSSH(ctx, r, "the built-in client shares no algorithm with the host")
	case mayChoose && errors.Is(err, errAgentRefused):
		return d.byOpenSSH(ctx, r, errAgentRefused.Error())
	}
	return conn, err
}

// needsOpenSSH gives the reasons why the built-in client would not do as ssh does.
func (d *Dialer) needsOpenSSH(r *route) []string {
	reasons := r.options.unhonoured(d.hasTicket)
	if file := r.tokenKeyOutsideAgent(); file != "" {
		reasons = append(reasons, file+" is a FIDO key that the agent does not have")
	}
	if d.Prompter == nil && hasAskpass() {
		reasons = append(reasons, "SSH_ASKPASS is set, and there is no terminal")
	}
	return reasons
}

// hasAskpass reports a program that the operator wants ssh to ask, in any case.
func hasAskpass() bool {
	wish := os.Getenv("SSH_ASKPASS_REQUIRE")
	return os.Getenv("SSH_ASKPASS") != "" && (wish == "force" || wish == "prefer")
}

// hasTicket reports Kerberos credentials. Without klist it can only tell whether there may be some.
func (d *Dialer) hasTicket() bool {
	has, _ := d.tickets.get("", func() (bool, error) {
		err := exec.Command("klist", "-s").Run()
		if !errors.Is(err, exec.ErrNotFound) {
			return err == nil, nil
		}
		_, err = os.Stat("/tmp/krb5cc_" + localUser().Uid)
		return err == nil || os.Getenv("KRB5CCNAME") != "", nil
	})
	return has
}

// persist tries again for two reasons only. A busy sshd drops newcomers before it greets them, and a pin may be of
// another of the host's keys.
func persist(ctx context.Context, connect func() (*Conn, error)) (*Conn, error) {
	pause := &backoff.ExponentialBackOff{
		InitialInterval: 200 * time.Millisecond, RandomizationFactor: 0.5, Multiplier: 2, MaxInterval: 2 * time.Second,
	}
	return backoff.Retry(ctx, func() (*Conn, error) {
		conn, err := connect()
		for errors.Is(err, errOtherKind) {
			conn, err = connect()
		}
		if err != nil && !errors.Is(err, errDropped) {
			return nil, backoff.Permanent(err)
		}
		return conn, err
	}, backoff.WithBackOff(pause), backoff.WithMaxTries(5))
}
