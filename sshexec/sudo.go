package sshexec

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/berth-cli/berth/internal/fault"
)

const (
	startTimeout = time.Minute
	sudoPrompt   = "berth-sudo-password"
)

// remote is a command running on the host.
type remote struct {
	session *ssh.Session
	stdin   io.WriteCloser
	stdout  *bufio.Reader
	stderr  *errorStream
}

// errorStream keeps the start of what a command complains of, and answers sudo's prompt.
type errorStream struct {
	mu       sync.Mutex
	text     string
	onPrompt func(times int)
}

func (e *errorStream) Write(data []byte) (int, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	before := strings.Count(e.text, sudoPrompt)
	if len(e.text) < 4096 {
		e.text += string(data)
	}
	if now := strings.Count(e.text, sudoPrompt); now > before && e.onPrompt != nil {
		e.onPrompt(now)
	}
	return len(data), nil
}

func (e *errorStream) String() string {
	e.mu.Lock()
	defer e.mu.Unlock()
	return strings.TrimSpace(strings.ReplaceAll(e.text, sudoPrompt, ""))
}

// endedEarly is a command that ended before it printed the marker.
type endedEarly struct{ said string }

func (e *endedEarly) Error() string { return cmp.Or(e.said, "it ended without a word") }

// run starts line, sends input, and waits for marker on a line of its own, past any login noise.
// The line is read by the user's login shell, so it holds only what sh, csh and fish read alike.
func (c *Conn) run(ctx context.Context, line, input, marker, password string) (*remote, error) {
	session, err := c.client.NewSession()
	if err != nil {
		return nil, c.orLost(err)
	}
	stdin, _ := session.StdinPipe()
	stdout, _ := session.StdoutPipe()
	r := &remote{session, stdin, bufio.NewReaderSize(stdout, 32<<10), &errorStream{}}
	r.stderr.onPrompt = func(times int) {
		// Only one try: more could lock the account.
		if times == 1 {
			_, _ = io.WriteString(stdin, password+"\n")
		} else {
			_ = stdin.Close()
		}
	}
	session.Stderr = r.stderr
	waiting, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	defer context.AfterFunc(waiting, func() { _ = c.Close() })()
	if err := session.Start(line); err != nil {
		_ = session.Close()
		return nil, c.orLost(err)
	}
	sent := make(chan struct{})
	go func() {
		if input != "" {
			_, _ = io.WriteString(stdin, input)
		}
		close(sent)
	}()
	noise, found := r.skipTo(marker)
	if found {
		// The marker can come back before all of the input is out, and the caller's first write must not land in the middle of it.
		<-sent
		return r, nil
	}
	_ = session.Wait()
	_ = session.Close()
	if waiting.Err() != nil {
		return nil, cmp.Or(ctx.Err(), fmt.Errorf("`%s` did not start within %s", line, startTimeout))
	}
	return nil, c.orLost(&endedEarly{cmp.Or(r.stderr.String(), noise)})
}

func (r *remote) skipTo(marker string) (lastLine string, found bool) {
	for {
		line, err := r.stdout.ReadSlice('\n')
		if text := strings.TrimSpace(string(line)); text == marker {
			return "", true
		} else if text != "" {
			lastLine = text
		}
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return lastLine, false
		}
	}
}

func (c *Conn) orLost(err error) error {
	if c.lost() || errors.Is(err, io.EOF) {
		return ErrLost
	}
	return err
}

// runPatiently allows for a server with MaxSessions 1 that has not yet let go of the session before.
func (c *Conn) runPatiently(ctx context.Context, line, input, marker, password string) (*remote, error) {
	for tries := 1; ; tries++ {
		r, err := c.run(ctx, line, input, marker, password)
		if refused := (*ssh.OpenChannelError)(nil); !errors.As(err, &refused) || tries == 10 {
			return r, err
		}
		time.Sleep(time.Duration(tries) * 20 * time.Millisecond)
	}
}

func (c *Conn) startShell(ctx context.Context, sudo bool, marker, boot string) (*remote, error) {
	line := "sh"
	if sudo && c.User != "root" {
		line = "sudo -n sh"
	}
	r, err := c.runPatiently(ctx, line, boot, marker, "")
	var ended *endedEarly
	switch {
	case !errors.As(err, &ended):
		return r, err
	case line == "sh":
		return nil, fault.Fail("the shell for %s was %w: %w", c.User, errDenied, err).WithHint("berth needs a login that can run `sh`")
	case needsTerminal(ended.said) || strings.Contains(ended.said, "not found") || strings.Contains(ended.said, "Unknown command"):
		return nil, c.sudoRefusal(ended.said)
	}
	// sudo speaks the user's language, so any other refusal may be a request for a password.
	password, err := c.sudoPassword()
	if err != nil || password == "" {
		return nil, cmp.Or(err, c.sudoRefusal(ended.said))
	}
	// Nothing is sent until the shell is up, or sudo would take the script for more passwords.
	line = fmt.Sprintf("sudo -S -p %s sh -c 'echo; echo %s; exec sh'", sudoPrompt, marker)
	if r, err = c.runPatiently(ctx, line, "", marker, password); errors.As(err, &ended) {
		return nil, c.sudoRefusal(ended.said)
	} else if err != nil {
		return nil, err
	}
	_, err = io.WriteString(r.stdin, boot)
	return r, err
}

func (c *Conn) sudoPassword() (string, error) {
	d := c.dialer
	if d.SudoPassword != "" || d.Prompter == nil {
		return d.SudoPassword, nil
	}
	return d.passwords.get("sudo "+c.User, func() (string, error) {
		return d.secret(fmt.Sprintf("sudo password for %s (first for %s): ", c.User, c.Host))
	})
}

func needsTerminal(said string) bool { return strings.Contains(said, "must have a tty") }

func (c *Conn) sudoRefusal(said string) error {
	refusal := fault.Fail("sudo for %s was %w: %s", c.User, errDenied, said)
	switch {
	case needsTerminal(said):
		return refusal.WithHint("add this line to sudoers on the host: Defaults:%s !requiretty", c.User)
	case strings.Contains(said, "not found") || strings.Contains(said, "Unknown command"):
		return refusal.WithHint(`install sudo, log in as root, or set sudo = false with root = "~/berth"`)
	}
	return refusal.WithHint("give the right password in BERTH_SUDO_PASSWORD, or add this line to sudoers on the host: %s ALL=(root) NOPASSWD: /bin/sh", c.User)
}
