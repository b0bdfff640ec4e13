package sshexec

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"strings"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"
)

const startTimeout = time.Minute

// remote is a command running on the host.
type remote struct {
	session session
	stdin   io.WriteCloser
	stdout  *bufio.Reader
	stderr  *errorStream
}

// errorStream keeps the end of what a command complains of, and answers sudo's prompt.
type errorStream struct {
	mu       sync.Mutex
	text     string
	prompts  int
	onPrompt func(times int)
	diverted io.Writer
}

// divert sends all that comes from now on elsewhere, and gives the end of what has come.
func (e *errorStream) divert(to io.Writer) string {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.diverted = to
	return e.text
}

func (e *errorStream) Write(data []byte) (int, error) {
	if to := e.keepUnlessDiverted(data); to != nil {
		_, _ = to.Write(data) // its reader may have heard enough
	}
	return len(data), nil
}

func (e *errorStream) keepUnlessDiverted(data []byte) (diverted io.Writer) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.diverted != nil {
		return e.diverted
	}
	const kept = 4096
	before := strings.Count(e.text, sudoPrompt)
	e.text += string(data)
	if strings.Count(e.text, sudoPrompt) > before && e.onPrompt != nil {
		e.prompts++
		e.onPrompt(e.prompts)
	}
	e.text = e.text[max(len(e.text)-kept, 0):]
	return nil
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
	session, err := c.carrier.newSession()
	if err != nil {
		return nil, c.orLost(err)
	}
	stdin, stdout := session.pipes()
	r := &remote{session, stdin, bufio.NewReaderSize(stdout, 32<<10), &errorStream{}}
	r.stderr.onPrompt = func(times int) {
		// Only one try: more could lock the account.
		if times == 1 {
			_, _ = io.WriteString(stdin, password+"\n")
		} else {
			_ = stdin.Close()
		}
	}
	waiting, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	defer context.AfterFunc(waiting, func() { _ = c.Close() })()
	if err := session.start(line, r.stderr); err != nil {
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
		// The marker can come back before all of the input is out,
		// and the caller's first write must not land in the middle of it.
		<-sent
		return r, nil
	}
	ended := session.Wait()
	_ = session.Close()
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case waiting.Err() != nil:
		c.dialer.distrustMaster(c.route)
		return nil, fmt.Errorf("`%s` did not start within %s", line, startTimeout)
	case errors.Is(ended, errNoSession) || errors.Is(ended, ErrLost):
		return nil, ended
	case c.wasCutOff(ended):
		return nil, fmt.Errorf("%w as `%s` started", ErrLost, strings.Fields(line)[0])
	}
	return nil, c.orLost(&endedEarly{cmp.Or(r.stderr.String(), noise)})
}

// wasCutOff reports a command that a signal or the end of the link has ended, as when its host goes down.
// Such a one has refused nothing.
func (c *Conn) wasCutOff(ended error) bool {
	const codeOfSignals = 128
	if exit, hasCode := errors.AsType[*ssh.ExitError](ended); hasCode {
		return exit.ExitStatus() > codeOfSignals
	}
	if exit, hasCode := errors.AsType[*exec.ExitError](ended); hasCode {
		return exit.ExitCode() > codeOfSignals
	}
	if _, hasNoCode := errors.AsType[*ssh.ExitMissingError](ended); !hasNoCode {
		return false
	}
	// A session ends a moment before its link does. But some servers never tell a code.
	select {
	case <-c.done:
		return true
	case <-time.After(time.Second):
		return false
	}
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
		if !errors.Is(err, errNoSession) || tries == 10 {
			return r, err
		}
		time.Sleep(time.Duration(tries) * 20 * time.Millisecond)
	}
}
