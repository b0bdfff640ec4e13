package commands

import (
	"errors"
	"io"
	"math"
	"os"
	"time"
)

// inputOf leaves a terminal to berth's own questions. Where it can, it leaves the bytes to a loop that reads them too.
func inputOf(stdin *os.File) io.Reader {
	info, err := stdin.Stat()
	if err != nil || isTerminal(stdin) {
		return nil
	}
	if null, err := os.Stat(os.DevNull); err == nil && os.SameFile(info, null) {
		return nil // nohup opens it so that it cannot be read
	}
	if info.Mode()&os.ModeNamedPipe != 0 {
		return &pipedInput{pipe: stdin}
	}
	position, err := stdin.Seek(0, io.SeekCurrent)
	if err != nil || !info.Mode().IsRegular() {
		return stdin
	}
	return io.NewSectionReader(stdin, position, math.MaxInt64-position)
}

// interruptLag holds back the end of a pipe. A Ctrl-C ends the writer too, and must reach berth before that end does.
const interruptLag = 200 * time.Millisecond

// pipedInput looks at its pipe only at the first read, which gives the writer the time of a login to finish.
type pipedInput struct {
	pipe *os.File
	from io.Reader
}

func (p *pipedInput) Read(buffer []byte) (int, error) {
	if p.from == nil {
		p.from = peekIfEnded(p.pipe)
	}
	n, err := p.from.Read(buffer)
	if errors.Is(err, io.EOF) {
		time.Sleep(interruptLag)
	}
	return n, err
}
