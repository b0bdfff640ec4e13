package sshexec

import (
	"errors"

	"github.com/berth-cli/berth/internal/fault"
)

// ErrLost means that the link or the shell went away. What a request did before that is unknown.
var ErrLost = errors.New("the connection was lost")

var (
	errDropped = errors.New("the server closed the connection before greeting")
	errHungUp  = errors.New("the server closed the connection during the login, as when it boots or shuts down")
	errDenied  = errors.New("refused")
	// errAgentRefused may be for a key that is bound to its destinations, which only OpenSSH can prove to the agent.
	errAgentRefused = errors.New("the agent would not sign for the built-in client")
)

// Permanent reports an error that trying again would not cure, such as a refused login or a wrong host key.
func Permanent(err error) bool {
	return errors.Is(err, errDenied) || fault.CodeOf(err) == fault.Refused
}

// The errors below read the same on both transports.

func (r *route) noAnswer() error {
	return fault.Fail("no answer from %s within %s", r.address(), r.timeout()).
		WithHint("check the address, the firewall and sshd; ConnectTimeout in ssh_config sets how long berth waits")
}

func (r *route) cannotReach(cause error) error {
	return fault.Fail("cannot reach %s: %w", r.address(), cause).
		WithHint("check that the host is up, and that `ssh %s` works from here", r.alias)
}

func (r *route) refusedLogin(detail error) error {
	return fault.Fail("login as %s at %s %w; %w", r.User, r.address(), errDenied, detail).
		WithHint("set user and identity under [ssh], or add the key to your agent; `ssh %s@%s` should work first",
			r.User, r.alias)
}

func (r *route) noAlgorithm(cause error) error {
	return fault.Fail("the connection to %s is %w, since %w", r.address(), errDenied, cause).
		WithHint("compare ssh_config with the host's sshd_config. If `ssh %s` works, set transport = \"auto\"", r.alias)
}
