package sshexec

import (
	"errors"
	"net"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"
)

const (
	keepaliveEvery = 2 * time.Second
	silenceLimit   = 20 * time.Second
)

// ErrLost means that the link or the shell went away. What a request did before that is unknown.
var ErrLost = errors.New("the connection was lost")

// Conn is a logged-in connection. It closes itself when the link goes silent.
type Conn struct {
	Endpoint
	dialer *Dialer
	client *ssh.Client
	link   *watchedLink
	done   chan struct{}
	warm   chan chan sftpChannel
}

func newConn(dialer *Dialer, endpoint Endpoint, client *ssh.Client, link *watchedLink) *Conn {
	c := &Conn{Endpoint: endpoint, dialer: dialer, client: client, link: link, done: make(chan struct{}), warm: make(chan chan sftpChannel, 8)}
	go func() { _ = client.Wait(); close(c.done) }()
	go c.keepAlive()
	return c
}

// Close ends the connection and everything on it.
func (c *Conn) Close() error { return c.link.Close() }

// lost reports whether the connection has ended.
func (c *Conn) lost() bool {
	select {
	case <-c.done:
		return true
	default:
		return false
	}
}

// keepAlive counts any byte as a sign of life, because during an upload the answer to a keepalive can queue for long.
func (c *Conn) keepAlive() {
	ticker := time.NewTicker(keepaliveEvery)
	defer ticker.Stop()
	var asking atomic.Bool
	for quiet := time.Duration(0); quiet < silenceLimit; {
		select {
		case <-c.done:
			return
		case <-ticker.C:
		}
		if quiet += keepaliveEvery; c.link.heard.Swap(false) {
			quiet = 0
		} else if !asking.Swap(true) {
			go func() {
				_, _, _ = c.client.SendRequest("keepalive@openssh.com", true, nil)
				asking.Store(false)
			}()
		}
	}
	_ = c.Close()
}

type watchedLink struct {
	net.Conn
	heard atomic.Bool
}

func watch(conn net.Conn) *watchedLink { return &watchedLink{Conn: conn} }

func (w *watchedLink) Read(data []byte) (int, error) {
	n, err := w.Conn.Read(data)
	if n > 0 {
		w.heard.Store(true)
	}
	return n, err
}
