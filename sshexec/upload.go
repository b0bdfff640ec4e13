package sshexec

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/pkg/sftp"
	"golang.org/x/sync/errgroup"

	"github.com/berth-cli/berth/internal/words"
)

// PartSize is the unit in which an upload is striped and resumed.
const PartSize = 4 << 20

// Upload fills parts of a file that exists on the host, and that the login user may write.
type Upload struct {
	Path string
	From io.ReaderAt
	Size int64
	// Parts lists the parts to send. Part n starts at n*PartSize.
	Parts []int
	// Channels is how many SFTP channels to stripe over. One is held to the server's 2 MiB window.
	Channels int
	Progress func(bytes int)
}

var errNoChannel = errors.New("the server offers no such channel")

// Upload uses SFTP. Where that is missing, rooted elsewhere or garbled by a
// login script it streams over exec, and where the server allows no second channel, through shell.
func (c *Conn) Upload(ctx context.Context, shell *Shell, u Upload) error {
	err := c.overSFTP(ctx, u)
	if errors.Is(err, errNoChannel) {
		err = c.overExec(ctx, u)
	}
	if errors.Is(err, errNoChannel) {
		err = shell.receive(ctx, u)
	}
	if err != nil && ctx.Err() != nil {
		return ctx.Err()
	} else if err != nil {
		return c.orLost(err)
	}
	return nil
}

func (u Upload) part(n int) io.Reader {
	offset := int64(n) * PartSize
	return &counted{io.NewSectionReader(u.From, offset, min(PartSize, u.Size-offset)), u.Progress}
}

type counted struct {
	io.Reader
	progress func(int)
}

func (c *counted) Read(data []byte) (int, error) {
	n, err := c.Reader.Read(data)
	c.progress(n)
	return n, err
}

// overSFTP lets each channel that the server grants take the next unsent part.
func (c *Conn) overSFTP(ctx context.Context, u Upload) error {
	var next atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	for range max(1, min(u.Channels, len(u.Parts))) {
		group.Go(func() error {
			file, done := c.openSFTP(ctx, u.Path)
			defer done()
			for file != nil {
				i := int(next.Add(1)) - 1
				if i >= len(u.Parts) {
					break
				}
				if _, err := file.Seek(int64(u.Parts[i])*PartSize, io.SeekStart); err != nil {
					return err
				}
				if _, err := file.ReadFromWithConcurrency(u.part(u.Parts[i]), 64); err != nil {
					return err
				}
			}
			return nil
		})
	}
	err := group.Wait()
	// A spare one would count against MaxSessions when the upload falls back to exec.
	for len(c.warm) > 0 {
		if spare := <-<-c.warm; spare.client != nil {
			spare.hangUp()
		}
	}
	if err != nil || next.Load() > 0 {
		return err
	}
	return errNoChannel
}

// openSFTP gives nil if the file cannot be had this way.
func (c *Conn) openSFTP(ctx context.Context, path string) (file *sftp.File, done func()) {
	var channel sftpChannel
	select {
	case warming := <-c.warm:
		channel = <-warming
	default:
		channel = c.newSFTP()
	}
	if channel.client == nil {
		return nil, func() {}
	}
	release := context.AfterFunc(ctx, channel.hangUp)
	file, _ = channel.client.OpenFile(path, os.O_WRONLY)
	return file, func() { release(); channel.hangUp() }
}

type sftpChannel struct {
	client *sftp.Client
	hangUp func()
}

// Warm opens SFTP channels in the background for an upload that is expected. That takes three round trips.
func (c *Conn) Warm(channels int) {
	for range channels - len(c.warm) {
		warming := make(chan sftpChannel, 1)
		select {
		case c.warm <- warming:
			go func() { warming <- c.newSFTP() }()
		default:
		}
	}
}

// newSFTP gives no client if the server offers none.
func (c *Conn) newSFTP() sftpChannel {
	session, err := c.carrier.newSession()
	if err != nil {
		return sftpChannel{}
	}
	channel := sftpChannel{hangUp: func() { _ = session.Close() }}
	stdin, stdout := session.pipes()
	// Login noise can read as the length of a packet that never comes.
	defer time.AfterFunc(10*time.Second, channel.hangUp).Stop()
	if session.startSFTP() == nil {
		channel.client, _ = sftp.NewClientPipe(stdout, stdin)
	}
	if channel.client == nil {
		channel.hangUp()
	} else if _, isOpenSSH := channel.client.HasExtension("limits@openssh.com"); isOpenSSH {
		// Any server takes 32 KiB at a time. This one takes more, which costs both ends less.
		_ = sftp.MaxPacketUnchecked(128 << 10)(channel.client)
	}
	return channel
}

// writeAt is a command that copies its input into a file from a part on.
func writeAt(path string, part int) string {
	return fmt.Sprintf("dd of=%s bs=65536 seek=%d conv=notrunc", words.Quote(path), part*(PartSize/65536))
}

// overExec sends everything from the first missing part, as one stream.
func (c *Conn) overExec(ctx context.Context, u Upload) error {
	marker := rand.Text()
	r, err := c.run(ctx, "sh", fmt.Sprintf("echo; echo %s; exec %s\n", marker, writeAt(u.Path, u.Parts[0])), marker, "")
	if err != nil {
		return errNoChannel
	}
	defer r.session.Close()
	defer context.AfterFunc(ctx, func() { _ = r.session.Close() })()
	for n := u.Parts[0]; err == nil && int64(n)*PartSize < u.Size; n++ {
		_, err = io.Copy(r.stdin, u.part(n))
	}
	_ = r.stdin.Close()
	if failed := r.session.Wait(); failed != nil {
		return fmt.Errorf("%w: %s", failed, r.stderr)
	}
	return err
}

func (s *Shell) receive(ctx context.Context, u Upload) error {
	for _, n := range u.Parts {
		data, err := io.ReadAll(u.part(n))
		if err != nil {
			return err
		}
		reply, err := s.Call(ctx, "_receive", u.Path, strconv.Itoa(n*(PartSize/65536)), base64.StdEncoding.EncodeToString(data))
		if err != nil {
			return err
		} else if reply.Code != 0 {
			return errors.New(strings.TrimSpace(reply.Output))
		}
	}
	return nil
}
