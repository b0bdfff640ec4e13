package sshexec

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/berth-cli/berth/internal/words"
)

// openSSH is a connection by the operator's own ssh. One master logs in, and each session is a further ssh
// that goes through the master's socket.
type openSSH struct {
	socket string
	// master is nil where it is the operator's, and was there before.
	master *tethered
	pulse  *pulse

	mu       sync.Mutex
	sessions map[*openSSHSession]bool
	closed   chan struct{}
}

func (d *Dialer) byOpenSSH(ctx context.Context, r *route, why string) (*Conn, error) {
	conn, err := d.throughMaster(ctx, r)
	if err != nil {
		return nil, fmt.Errorf("by OpenSSH, since %s: %w", why, err)
	}
	conn.Transport, conn.Why = openSSHTransport, why
	return conn, nil
}

func (d *Dialer) throughMaster(ctx context.Context, r *route) (*Conn, error) {
	if socket := d.operatorsMaster(ctx, r); socket != "" {
		return d.overSocket(r, socket, nil), nil
	}
	via, err := d.jumpHost(ctx, r, openSSHTransport)
	if err != nil {
		return nil, err
	}
	return persist(ctx, func() (*Conn, error) { return d.startMaster(ctx, r, via) })
}

func (d *Dialer) overSocket(r *route, socket string, master *tethered) *Conn {
	o := &openSSH{
		socket:   socket,
		master:   master,
		pulse:    new(pulse),
		sessions: map[*openSSHSession]bool{},
		closed:   make(chan struct{}),
	}
	return newConn(d, r, o, o.pulse)
}

// operatorsMaster gives the socket of a master that is logged in already, or "". Its host key was
// verified by ssh_config's rules, so it does not serve a host for which the inventory has its own.
func (d *Dialer) operatorsMaster(ctx context.Context, r *route) string {
	socket := r.controlPath()
	hasOwnTrust := r.target.HostKey != "" || r.target.KnownHosts != ""
	if socket == "" || hasOwnTrust || d.deadMasters.has(socket) {
		return ""
	}
	check := exec.CommandContext(ctx, "ssh", append(throughSocket(socket), "-O", "check", "host")...)
	if err := check.Run(); err != nil {
		return ""
	}
	return socket
}

// distrustMaster follows a silence. The operator's master may take long to notice that its link is dead.
func (d *Dialer) distrustMaster(r *route) {
	_, _ = d.deadMasters.get(r.controlPath(), func() (bool, error) { return true, nil })
}

func (r *route) controlPath() string { return r.expandPath(r.options.get("controlpath")) }

// startMaster makes one attempt to log in.
func (d *Dialer) startMaster(ctx context.Context, r *route, via *Conn) (*Conn, error) {
	folder, err := socketFolder()
	if err != nil {
		return nil, err
	}
	socket := filepath.Join(folder, "master")
	args, err := d.masterArgs(r, socket, via)
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(folder))
	}
	master := tether(folder, args...)
	said := &loginLog{dialer: d, route: r}
	master.Stderr = said
	questions := &interview{dialer: d, route: r, asked: map[string]int{}}
	stopAsking, err := questions.take(master.Cmd, folder)
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(folder))
	}
	defer stopAsking()
	if err := master.begin(); err != nil {
		return nil, errors.Join(err, os.RemoveAll(folder))
	}
	if awaitSocket(ctx, socket, master.ended) {
		if !questions.mayHaveGivenPassword() {
			d.noteKeyedLogin(r)
		}
		return d.overSocket(r, socket, master), nil
	}
	master.end()
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	return nil, said.explain(master.err)
}

// socketFolder is private, and short enough for the name of a socket.
func socketFolder() (string, error) {
	parent := os.TempDir()
	if len(parent) > 50 {
		parent = "/tmp"
	}
	return os.MkdirTemp(parent, "berth-ssh-")
}

// awaitSocket reports whether the master has logged in, which is when it makes its socket.
func awaitSocket(ctx context.Context, socket string, ended <-chan struct{}) bool {
	ticker := time.NewTicker(10 * time.Millisecond)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return false
		case <-ended:
			return false
		case <-ticker.C:
		}
		if _, err := os.Stat(socket); err == nil {
			return true
		}
	}
}

// throughSocket starts the arguments of an ssh that uses a master. Without one it would log in by itself,
// which the proxy prevents.
func throughSocket(socket string) []string {
	return []string{"-F", os.DevNull, "-S", literal(socket), "-o", "ProxyCommand=false", "-o", "BatchMode=yes", "-T"}
}

// literal keeps ssh from expanding anything in a text.
func literal(text string) string { return strings.ReplaceAll(text, "%", "%%") }

// forwardLine is a shell command that connects its input and output to an address, from the host.
func (o *openSSH) forwardLine(address string) string {
	return words.Command(slices.Concat([]string{"ssh"}, throughSocket(o.socket), []string{"-W", address, "host"})...)
}

func (o *openSSH) forward(_ context.Context, address string) (net.Conn, error) {
	return startProxy(o.forwardLine(address))
}

func (o *openSSH) wait() {
	var masterEnded chan struct{}
	if o.master != nil {
		masterEnded = o.master.ended
	}
	select {
	case <-masterEnded:
	case <-o.closed:
	}
}

func (o *openSSH) Close() error {
	o.mu.Lock()
	sessions := o.sessions
	if sessions != nil {
		close(o.closed)
	}
	o.sessions = nil
	o.mu.Unlock()
	var ending sync.WaitGroup
	for s := range sessions {
		ending.Go(func() { _ = s.Close() })
	}
	if o.master != nil {
		o.master.end()
	}
	ending.Wait()
	return nil
}
