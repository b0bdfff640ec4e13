// Package sshexec reaches hosts as ssh would, and keeps one connection and one
// privileged shell open on each. It does so by a built-in client, or by running
// the operator's own ssh. It knows nothing of clusters.
package sshexec

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/kevinburke/ssh_config"

	"github.com/berth-cli/berth/internal/fault"
)

const maxHops = 8

// Prompter asks the operator. A Dialer without one never asks.
type Prompter interface {
	Confirm(question string) (bool, error)
	Secret(prompt string) (string, error)
}

// Dialer opens connections, and shares among them what should be read or
// asked only once: keys, passwords and jump hosts.
type Dialer struct {
	Prompter     Prompter
	Warn         func(message string)
	SudoPassword string

	asking      sync.Mutex
	configs     memo[*ssh_config.Config]
	hostKeys    memo[*hostKeyFiles]
	keys        memo[*keyFile]
	passwords   memo[string]
	keyed       memo[bool]
	warnings    memo[bool]
	tickets     memo[bool]
	deadMasters memo[bool]
	jumps       memo[*Conn]

	closing sync.Mutex
	open    []io.Closer
}

// Dial connects and logs in.
func (d *Dialer) Dial(ctx context.Context, target Target) (*Conn, error) {
	return d.dial(ctx, target, 0)
}

// Refresh has keys and known hosts read again, and jump hosts that refused a login tried again.
// It is for a process that runs for long. What the operator has typed is kept.
func (d *Dialer) Refresh() {
	d.configs.forgetWhere(always)
	d.hostKeys.forgetWhere(always)
	d.tickets.forget("")
	d.jumps.forgetWhere(func(_ *Conn, err error, age time.Duration) bool { return err != nil && age > time.Second })
}

// Close ends the connections to jump hosts.
func (d *Dialer) Close() {
	d.closing.Lock()
	defer d.closing.Unlock()
	for _, shared := range d.open {
		_ = shared.Close()
	}
	d.open = nil
}

func (d *Dialer) keep(shared io.Closer) {
	d.closing.Lock()
	defer d.closing.Unlock()
	d.open = append(d.open, shared)
}

func (d *Dialer) warn(format string, args ...any) {
	message := fmt.Sprintf(format, args...)
	d.warnOnce(message, message)
}

func (d *Dialer) warnOnce(key, message string) {
	_, _ = d.warnings.get(key, func() (bool, error) {
		if d.Warn != nil {
			d.Warn(message)
		}
		return true, nil
	})
}

func (d *Dialer) dial(ctx context.Context, target Target, depth int) (*Conn, error) {
	if depth > maxHops {
		return nil, fault.Refuse("the jump hosts for %s lead in a circle", target.Destination).
			WithHint("give the jump host `ProxyJump none` in ssh_config")
	}
	r, err := d.resolve(ctx, target)
	if err != nil {
		return nil, err
	}
	r.depth = depth
	return d.logIn(ctx, r)
}

// jumpHost gives the one connection to the last hop on the way to a host, for every host behind it to share.
// It gives nil where there is no hop.
func (d *Dialer) jumpHost(ctx context.Context, r *route, transport string) (*Conn, error) {
	behind := r.target
	chain := cmp.Or(behind.Jump, r.expand(r.options.get("proxyjump")))
	if chain == "" || chain == "none" {
		return nil, nil
	}
	hop := Target{
		Destination: strings.TrimSpace(chain),
		Config:      behind.Config,
		KnownHosts:  behind.KnownHosts,
		Transport:   transport,
	}
	if comma := strings.LastIndex(chain, ","); comma >= 0 {
		hop.Jump = chain[:comma]
		hop.Destination = strings.TrimSpace(chain[comma+1:])
	}
	if behind.Jump != "" {
		// A hop that the inventory names can use the inventory's key too.
		hop.Identity = behind.Identity
	}
	id := fmt.Sprint(r.depth, hop)
	d.jumps.forgetIf(id, isWorthRedialing)
	return d.jumps.get(id, func() (*Conn, error) {
		conn, err := d.dial(ctx, hop, r.depth+1)
		if err != nil {
			if strings.Contains(err.Error(), "login as") && behind.Jump != "" {
				err = fault.Fail("%w", err).
					WithHint(`a jump host does not take user from [ssh]; name it as in jump = "ops@bastion"`)
			}
			return nil, fmt.Errorf("jump host %s: %w", hop.Destination, err)
		}
		d.keep(conn)
		return conn, nil
	})
}

// isWorthRedialing reports a jump host whose link has ended, or whose failure may have passed by now.
func isWorthRedialing(conn *Conn, err error, age time.Duration) bool {
	if err == nil {
		return conn.lost()
	}
	return !Permanent(err) && age > time.Second
}
