package sshexec

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/crypto/ssh"
)

// builtin is a connection by x/crypto/ssh.
type builtin struct {
	client *ssh.Client
	link   net.Conn
}

func (d *Dialer) byBuiltin(ctx context.Context, r *route) (*Conn, error) {
	via, err := d.jumpHost(ctx, r, r.target.Transport)
	if err != nil {
		return nil, err
	}
	return persist(ctx, func() (*Conn, error) { return d.connect(ctx, r, via) })
}

// connect makes one attempt.
func (d *Dialer) connect(ctx context.Context, r *route, via *Conn) (*Conn, error) {
	attempt, cancel := context.WithCancel(ctx)
	defer cancel()
	l := &login{dialer: d, route: r, clock: time.AfterFunc(r.timeout(), cancel)}
	defer l.end()
	config, err := l.config()
	if err != nil {
		return nil, l.explain(ctx, attempt, err)
	}
	raw, err := openLink(attempt, r, via)
	if err != nil {
		return nil, l.explain(ctx, attempt, err)
	}
	link := &watchedLink{Conn: raw, pulse: new(pulse)}
	l.link = link
	release := context.AfterFunc(attempt, func() { _ = link.Close() })
	conn, channels, requests, err := ssh.NewClientConn(link, r.address(), config)
	wasInTime := release()
	if !wasInTime || err != nil {
		_ = link.Close()
		if !l.greeted && attempt.Err() == nil {
			err = beforeGreeting(raw, err)
		}
		return nil, l.explain(ctx, attempt, err)
	}
	if l.passwords == 0 {
		d.noteKeyedLogin(r)
	}
	client := ssh.NewClient(conn, channels, requests)
	ping := func() { _, _, _ = client.SendRequest("keepalive@openssh.com", true, nil) }
	link.pulse.ping.Store(&ping)
	connected := newConn(d, r, builtin{client, link}, link.pulse)
	connected.Transport = builtinTransport
	return connected, nil
}

// beforeGreeting gives the cause of a link that ended before the server had shown its key.
func beforeGreeting(link net.Conn, err error) error {
	var unshared *ssh.AlgorithmNegotiationError
	proxy, isProxy := link.(*proxyCommand)
	switch {
	case errors.As(err, &unshared):
		return err
	case isProxy:
		return proxy.failure()
	case errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE):
		return errDropped
	}
	return err
}

func openLink(ctx context.Context, r *route, via *Conn) (net.Conn, error) {
	if via != nil {
		return via.carrier.forward(ctx, r.address())
	}
	if command := r.options.get("proxycommand"); command != "" {
		return startProxy(r.expand(command))
	}
	network := map[string]string{"inet": "tcp4", "inet6": "tcp6"}[r.options.get("addressfamily")]
	return new(net.Dialer).DialContext(ctx, cmp.Or(network, "tcp"), r.address())
}

// watchedLink notes each sign of life, and its first failure.
type watchedLink struct {
	net.Conn
	pulse   *pulse
	failure atomic.Pointer[error]
}

func (w *watchedLink) Read(data []byte) (int, error) {
	n, err := heardReader{w.Conn, w.pulse}.Read(data)
	w.note(err)
	return n, err
}

func (w *watchedLink) Write(data []byte) (int, error) {
	n, err := w.Conn.Write(data)
	w.note(err)
	return n, err
}

func (w *watchedLink) note(err error) {
	if err != nil {
		w.failure.CompareAndSwap(nil, new(err))
	}
}

func (b builtin) wait() { _ = b.client.Wait() }

func (b builtin) Close() error { return b.link.Close() }

func (b builtin) forward(ctx context.Context, address string) (net.Conn, error) {
	channel, err := b.client.DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	// The channel's own reads would outlast Close for as long as the far end stays silent.
	near, far := net.Pipe()
	go copyAndClose(far, channel)
	go copyAndClose(channel, far)
	return near, nil
}

func copyAndClose(to io.WriteCloser, from io.Reader) {
	_, _ = io.Copy(to, from)
	_ = to.Close()
}

func (b builtin) newSession() (session, error) {
	opened, err := b.client.NewSession()
	if _, isRefused := errors.AsType[*ssh.OpenChannelError](err); isRefused {
		return nil, fmt.Errorf("%w: %w", errNoSession, err)
	}
	return builtinSession{opened}, err
}

type builtinSession struct{ *ssh.Session }

func (s builtinSession) pipes() (io.WriteCloser, io.Reader) {
	// These fail only on a session that has started.
	stdin, _ := s.StdinPipe()
	stdout, _ := s.StdoutPipe()
	return stdin, stdout
}

func (s builtinSession) start(line string, stderr io.Writer) error {
	s.Stderr = stderr
	return s.Start(line)
}

func (s builtinSession) startSFTP() error { return s.RequestSubsystem("sftp") }
