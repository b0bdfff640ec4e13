package sshexec

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync"

	"github.com/berth-cli/berth/internal/words"
)

// ErrOneSession means that the server gives a connection no session beside its kept shell.
var ErrOneSession = errNoSession

// Pipe is a request whose result is too large for a reply.
type Pipe struct {
	Sudo    bool
	Library string
	// Call is a function of the library, and its arguments. What it writes to descriptor 3 goes to To.
	Call []string
	To   io.Writer
	// Errors gets what it writes to descriptor 4. Without it, that goes to To as well.
	Errors io.Writer
	// From, if not nil, is what it reads from descriptor 5. It needs an Owner. The request never sees the end of an
	// input that was cut short.
	From io.Reader
	// Owner, if not nil, is a shell on the same host, which the request does not outlive.
	Owner *Shell
}

//go:embed pipe.sh
var pipeSource string

// The shell has read all of the last line before it prints anything of it, so what berth sends then is input.
const pipeScript = `%[1]s
printf %%s %[2]s-errors >&2
echo; echo %[2]s
_marker=%[2]s
%[3]s
{ %[4]s; _quit; }; exit
`

func (p Pipe) script(ctx context.Context, marker string) (string, error) {
	feeder, errorsTo := "_feed_nothing", "1"
	if p.From != nil {
		feeder = "_feed"
	}
	if p.Errors != nil {
		errorsTo = "2"
	}
	answer := commandLine("_answer "+errorsTo, p.Call)
	line := feeder + " | " + answer
	if p.Owner != nil {
		owner, err := p.Owner.Call(ctx, "_pid")
		if err != nil {
			return "", err
		}
		pid := words.Quote(strings.TrimSpace(owner.Output))
		line = fmt.Sprintf("_follow %s; %s | _buffered %s", pid, feeder, answer)
	}
	return fmt.Sprintf(pipeScript, tryExec, marker, shellSource+"\n"+pipeSource+p.Library, line), nil
}

// Pipe runs a request in a shell of its own. An error of To or From ends it, and is returned as it is.
func (c *Conn) Pipe(ctx context.Context, p Pipe) (Reply, error) {
	marker := "berth" + rand.Text()
	boot, err := p.script(ctx, marker)
	if err != nil {
		return Reply{}, err
	}
	r, err := c.startShell(ctx, p.Sudo, marker, boot)
	if err != nil {
		return Reply{}, err
	}
	defer r.session.Close()
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	f := &flow{remote: r, marker: marker, from: p.From, owner: p.Owner, to: &gate{to: p.To}, fail: fail}
	defer f.to.shut()
	if p.Errors != nil {
		f.errors = &gate{to: p.Errors}
		defer f.errors.shut()
	}

	// Closing the session does not end a read: sshd holds the channel open for as long as the command runs.
	var reply Reply
	ended := make(chan error, 1)
	go func() {
		var err error
		reply, err = f.run(ctx)
		ended <- err
	}()
	select {
	case err := <-ended:
		return reply, cmp.Or(context.Cause(ctx), err)
	case <-ctx.Done():
		return Reply{}, context.Cause(ctx)
	}
}

// flow is a pipe under way.
type flow struct {
	*remote
	marker     string
	from       io.Reader
	owner      *Shell
	to, errors *gate
	fail       func(error)
}

func (f *flow) run(ctx context.Context) (Reply, error) {
	if _, found := f.skipTo(f.marker + "-begin"); !found {
		return Reply{}, ErrLost
	}
	feeder, err := f.stdout.ReadString('\n')
	if err != nil {
		return Reply{}, ErrLost
	}
	awaitErrors := f.copyErrors()
	go func() {
		if err := f.sendInput(ctx, strings.TrimSpace(feeder)); err != nil {
			f.fail(err)
		}
	}()
	reply, err := readFramed(f.stdout, f.marker, f.to)
	if err != nil {
		return Reply{}, err
	}
	return reply, awaitErrors()
}

// sendInput passes over a failed write: either the request has ended, or its output tells of the cut.
func (f *flow) sendInput(ctx context.Context, feeder string) error {
	_, unsent := io.WriteString(f.stdin, "\n")
	length := int64(1)
	for buffer := make([]byte, 64<<10); f.from != nil && unsent == nil; {
		n, err := f.from.Read(buffer)
		_, unsent = f.stdin.Write(buffer[:n])
		length += int64(n)
		switch {
		case unsent == nil && errors.Is(err, io.EOF):
			return f.endInput(ctx, feeder, length)
		case err != nil && !errors.Is(err, io.EOF):
			return fmt.Errorf("cannot read the input: %w", err)
		}
	}
	return nil
}

// endInput first tells _feed in pipe.sh after how many bytes the end is the true one.
func (f *flow) endInput(ctx context.Context, feeder string, length int64) error {
	if err := ctx.Err(); err != nil {
		return err // a call would be sent all the same
	}
	if _, err := f.owner.Call(ctx, "_tell_length", feeder, strconv.FormatInt(length, 10)); err != nil {
		return err
	}
	_ = f.stdin.Close()
	return nil
}

// copyErrors begins to copy, and gives a function that waits for the last byte.
func (f *flow) copyErrors() (await func() error) {
	if f.errors == nil {
		return func() error { return nil }
	}
	from, into := io.Pipe()
	earlier := strings.NewReader(f.stderr.divert(into))
	copied := make(chan error, 1)
	go func() {
		copied <- readErrors(io.MultiReader(earlier, from), f.marker, f.errors)
		_ = from.Close()
	}()
	go func() {
		_ = f.session.Wait()
		_ = into.Close()
	}()
	return func() error { return <-copied }
}

// readErrors copies what lies between the two marks. Neither comes where a login script has sent the errors elsewhere.
func readErrors(from io.Reader, marker string, to io.Writer) error {
	rest, _ := copyUntil(from, []byte(marker+"-errors"), io.Discard)
	if rest == nil {
		return nil
	}
	_, err := copyUntil(rest, []byte(marker+"-end"), to)
	return err
}

// gate is a writer that takes nothing more once it is shut.
type gate struct {
	mu sync.Mutex
	to io.Writer
}

func (g *gate) Write(data []byte) (int, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.to == nil {
		return 0, io.ErrClosedPipe
	}
	return g.to.Write(data)
}

func (g *gate) shut() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.to = nil
}

// readFramed copies the bytes of a pipe, and reads the reply that follows them.
func readFramed(from io.Reader, marker string, to io.Writer) (Reply, error) {
	rest, err := copyUntil(from, []byte(marker+"-end"), to)
	if err != nil {
		return Reply{}, err
	}
	var text strings.Builder
	for lines := bufio.NewReader(rest); ; {
		line, err := lines.ReadString('\n')
		if err != nil {
			return Reply{}, ErrLost
		}
		if line == marker+"\n" {
			break
		}
		text.WriteString(line)
	}
	code, output, _ := strings.Cut(text.String(), "\n")
	number, err := strconv.Atoi(code)
	return Reply{Output: output, Code: number}, err
}

// copyUntil copies what comes before a mark, and gives what comes after it.
func copyUntil(from io.Reader, mark []byte, to io.Writer) (io.Reader, error) {
	buffer, held := make([]byte, 256<<10), 0
	for {
		n, readErr := from.Read(buffer[held:])
		data := buffer[:held+n]
		if before, after, found := bytes.Cut(data, mark); found {
			_, err := to.Write(before)
			return io.MultiReader(bytes.NewReader(after), from), err
		}
		if readErr != nil {
			return nil, ErrLost
		}
		sure := len(data) - words.Undecided(data, mark)
		if _, err := to.Write(data[:sure]); err != nil {
			return nil, err
		}
		held = copy(buffer, data[sure:])
	}
}
