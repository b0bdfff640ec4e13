package sshexec

import (
	"context"
	"crypto/rand"
	_ "embed"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/berth-cli/berth/internal/words"
)

//go:embed shell.sh
var shellSource string

const (
	beatEvery = 10 * time.Second
	beatLimit = "45" // seconds
)

// Reply is what a request printed, on either stream, and its exit code.
type Reply struct {
	Output string
	Code   int
}

// Shell is one sh that stays open on a host and serves requests side by side.
type Shell struct {
	session session
	writing sync.Mutex
	stdin   io.Writer
	replies *replies
	done    chan struct{}
	leased  sync.Once
}

// Shell starts the kept shell, as root if sudo is set, and loads library into it.
func (c *Conn) Shell(ctx context.Context, sudo bool, library string) (*Shell, error) {
	marker := "berth" + rand.Text()[:16]
	boot := fmt.Sprintf("%s\necho; echo %s\n_marker=%[2]s\n%s\n%s\n", tryExec, marker, shellSource, library)
	started, err := c.startShell(ctx, sudo, marker, boot)
	if err != nil {
		return nil, err
	}
	s := &Shell{session: started.session, stdin: started.stdin, replies: newReplies(marker), done: make(chan struct{})}
	// OpenSSH has no ping to offer, so the shell is asked for an empty line.
	ping := new(func() { s.send("echo\n") })
	c.pulse.ping.CompareAndSwap(nil, ping)
	go func() {
		s.replies.read(started.stdout)
		c.pulse.ping.CompareAndSwap(ping, nil)
		close(s.done)
	}()
	return s, nil
}

// Call runs a command or a function of the library. The arguments travel on
// standard input, so they appear in no process list unless the function passes them to a program.
func (s *Shell) Call(ctx context.Context, name string, args ...string) (Reply, error) {
	number, answer := s.replies.expect()
	go s.send(fmt.Sprintf("_serve %d %s &\n", number, commandLine(name, args)))
	select {
	case result := <-answer:
		return result.reply, result.err
	case <-s.done:
		return Reply{}, ErrLost
	case <-ctx.Done():
		return Reply{}, ctx.Err()
	}
}

// Do runs a quick function in the shell itself, where it can open files that later requests inherit. It has no reply.
func (s *Shell) Do(name string, args ...string) {
	s.send(commandLine(name, args) + " >/dev/null 2>&1 </dev/null\n")
}

// Lease makes the shell end itself within a minute of losing touch with this process.
func (s *Shell) Lease() {
	s.leased.Do(func() {
		s.Do("_beat", beatLimit)
		go func() {
			ticker := time.NewTicker(beatEvery)
			defer ticker.Stop()
			for {
				select {
				case <-s.done:
					return
				case <-ticker.C:
					s.Do("_beat", beatLimit)
				}
			}
		}()
	})
}

// Close ends the shell, and with it any request that still runs. It does not wait for the host.
func (s *Shell) Close() {
	sent := make(chan struct{})
	go func() {
		if s.replies.idle() {
			s.Do("_quit")
		}
		_ = s.session.Close()
		close(sent)
	}()
	select {
	case <-sent:
	case <-time.After(time.Second):
	}
}

// send ignores errors: a shell that cannot be written to ends its output too, and callers learn of it from that.
func (s *Shell) send(text string) {
	s.writing.Lock()
	defer s.writing.Unlock()
	_, _ = io.WriteString(s.stdin, text)
}

func commandLine(name string, args []string) string {
	var line strings.Builder
	line.WriteString(name)
	for _, arg := range args {
		line.WriteString(" " + words.Quote(arg))
	}
	return line.String()
}
