// Package sshexec reaches hosts as ssh would, and keeps one connection and one
// privileged shell open on each. It knows nothing of clusters.
package sshexec

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/cenkalti/backoff/v5"
	"github.com/kevinburke/ssh_config"
	"golang.org/x/crypto/ssh"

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

	asking    sync.Mutex
	configs   memo[*ssh_config.Config]
	hostKeys  memo[*hostKeyFiles]
	agents    memo[*keyAgent]
	keys      memo[*keyFile]
	passwords memo[string]
	warnings  memo[bool]
	jumps     memo[*Conn]

	closing sync.Mutex
	open    []io.Closer
}

// Dial connects and logs in.
func (d *Dialer) Dial(ctx context.Context, target Target) (*Conn, error) {
	return d.dial(ctx, target, 0)
}

// Close ends the connections to jump hosts and to the agent.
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
	_, _ = d.warnings.get(message, func() (bool, error) {
		if d.Warn != nil {
			d.Warn(message)
		}
		return true, nil
	})
}

func (d *Dialer) dial(ctx context.Context, target Target, depth int) (*Conn, error) {
	if depth > maxHops {
		return nil, fault.Refuse("the jump hosts for %s lead in a circle", target.Destination).WithHint("give the jump host `ProxyJump none` in ssh_config")
	}
	r, err := d.resolve(ctx, target)
	if err != nil {
		return nil, err
	}
	var via *Conn
	if jump := cmp.Or(target.Jump, r.options.get("proxyjump")); jump != "" && jump != "none" {
		if via, err = d.jumpHost(ctx, target, jump, depth); err != nil {
			return nil, err
		}
	}
	// A busy sshd drops newcomers before it greets them. Only that is tried again: never a refused login.
	pause := &backoff.ExponentialBackOff{InitialInterval: 200 * time.Millisecond, RandomizationFactor: 0.5, Multiplier: 2, MaxInterval: 2 * time.Second}
	return backoff.Retry(ctx, func() (*Conn, error) {
		conn, err := d.connect(ctx, r, via)
		for errors.Is(err, errOtherKind) {
			conn, err = d.connect(ctx, r, via)
		}
		if err != nil && !errors.Is(err, errDropped) {
			return nil, backoff.Permanent(err)
		}
		return conn, err
	}, backoff.WithBackOff(pause), backoff.WithMaxTries(5))
}

// jumpHost gives the one connection to the last hop of a chain, for every host behind it to share.
func (d *Dialer) jumpHost(ctx context.Context, behind Target, chain string, depth int) (*Conn, error) {
	hop := Target{Destination: strings.TrimSpace(chain), Config: behind.Config, KnownHosts: behind.KnownHosts}
	if comma := strings.LastIndex(chain, ","); comma >= 0 {
		hop.Jump, hop.Destination = chain[:comma], strings.TrimSpace(chain[comma+1:])
	}
	if behind.Jump != "" {
		// A hop that the inventory names can use the inventory's key too.
		hop.Identity = behind.Identity
	}
	id := fmt.Sprint(depth, hop)
	d.jumps.forgetIf(id, func(conn *Conn, err error, age time.Duration) bool {
		return err == nil && conn.lost() || err != nil && !Permanent(err) && age > time.Second
	})
	return d.jumps.get(id, func() (*Conn, error) {
		conn, err := d.dial(ctx, hop, depth+1)
		if err != nil {
			if strings.HasPrefix(err.Error(), "login as") && behind.Jump != "" {
				err = fault.Fail("%w", err).WithHint(`a jump host does not take user from [ssh]; name it as in jump = "ops@bastion"`)
			}
			return nil, fmt.Errorf("jump host %s: %w", hop.Destination, err)
		}
		d.keep(conn)
		return conn, nil
	})
}

var (
	errDropped = errors.New("the server closed the connection before greeting")
	errDenied  = errors.New("refused")
)

// Permanent reports an error that trying again would not cure, such as a refused login or a wrong host key.
func Permanent(err error) bool {
	return errors.Is(err, errDenied) || fault.CodeOf(err) == fault.Refused
}

// connect has one deadline for the dial, the key exchange and the login. The clock stops while the operator is asked something.
func (d *Dialer) connect(ctx context.Context, r *route, via *Conn) (*Conn, error) {
	attempt, cancel := context.WithCancel(ctx)
	defer cancel()
	l := &login{dialer: d, route: r, clock: time.AfterFunc(r.timeout(), cancel)}
	defer l.clock.Stop()
	config, err := l.config()
	if err != nil {
		return nil, err
	}
	raw, err := transport(attempt, r, via)
	if err != nil {
		return nil, l.explain(ctx, attempt, err)
	}
	link := watch(raw)
	release := context.AfterFunc(attempt, func() { _ = link.Close() })
	session, channels, requests, err := ssh.NewClientConn(link, r.address(), config)
	if !release() || err != nil {
		_ = link.Close()
		if proxy, ok := raw.(*proxyCommand); ok && !l.greeted && attempt.Err() == nil {
			err = proxy.failure()
		} else if !l.greeted && (errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)) {
			err = errDropped
		}
		return nil, l.explain(ctx, attempt, err)
	}
	return newConn(d, r.Endpoint, ssh.NewClient(session, channels, requests), link), nil
}

func transport(ctx context.Context, r *route, via *Conn) (net.Conn, error) {
	if via != nil {
		channel, err := via.client.DialContext(ctx, "tcp", r.address())
		if err != nil {
			return nil, err
		}
		return interruptible(channel), nil
	}
	if command := r.options.get("proxycommand"); command != "" {
		return startProxy(r.expand(command))
	}
	network := map[string]string{"inet": "tcp4", "inet6": "tcp6"}[r.options.get("addressfamily")]
	return new(net.Dialer).DialContext(ctx, cmp.Or(network, "tcp"), r.address())
}

// interruptible wraps a channel of a jump host, whose reads outlast Close for as long as the far end stays silent.
func interruptible(channel net.Conn) net.Conn {
	near, far := net.Pipe()
	go func() { _, _ = io.Copy(far, channel); _ = far.Close() }()
	go func() { _, _ = io.Copy(channel, far); _ = channel.Close() }()
	return near
}
