package node

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/berth-cli/berth/sshexec"
)

// Payload is a gzipped tar for the host's cache.
type Payload struct {
	// Name is the SHA-256 of the source, and SHA256 that of the bytes sent. They differ for a converted package.
	Name, SHA256 string
	Data         io.ReaderAt
	Size         int64
}

// Expect gets ready for an upload of so many bytes, while other things go on.
func (n *Node) Expect(size int64, channels int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.link != nil {
		n.link.conn.Warm(min(channels, int(size/sshexec.PartSize)+1))
	}
}

// Upload sends the parts that the host does not have whole already, verifies
// the file there, and puts it into the cache. progress is given each gain in bytes.
func (n *Node) Upload(ctx context.Context, root string, p Payload, channels int, progress func(int)) error {
	err := n.retry(ctx, func(l *link) error {
		output, err := n.callOn(ctx, l, "begin_upload", root, p.Name, l.conn.User, strconv.Itoa(sshexec.PartSize))
		if err != nil {
			return err
		}
		parts, err := missingParts(p, strings.Split(output, "\n"), progress)
		if err != nil || len(parts) == 0 {
			return err
		}
		began := time.Now()
		err = l.conn.Upload(ctx, l.shell, sshexec.Upload{Path: root + "/.berth/incoming/" + p.Name, From: p.Data, Size: p.Size, Parts: parts, Channels: channels, Progress: progress})
		n.trace(n.Host.Name, fmt.Sprintf("send %d of %d parts", len(parts), (p.Size-1)/sshexec.PartSize+1), time.Since(began))
		if err == nil || ctx.Err() != nil {
			return err
		}
		// SFTP has one code for most failures, so the host is asked what it knows.
		space, lost := n.callOn(ctx, l, "drop_upload", root, p.Name)
		if errors.Is(lost, sshexec.ErrLost) {
			return lost
		}
		return fmt.Errorf("%s: %w", cmp.Or(strings.TrimSpace(space), "cannot write the package"), err)
	})
	if err != nil {
		return err
	}
	_, err = n.call(ctx, "end_upload", root, p.Name, p.SHA256)
	return err
}

// missingParts goes by content, never by size: a failed upload can leave holes.
func missingParts(p Payload, sums []string, progress func(int)) ([]int, error) {
	var missing []int
	for part := 0; int64(part)*sshexec.PartSize < p.Size; part++ {
		if part < len(sums) && sums[part] != "" {
			sum := sha256.New()
			size, err := io.Copy(sum, io.NewSectionReader(p.Data, int64(part)*sshexec.PartSize, sshexec.PartSize))
			if err != nil {
				return nil, err
			}
			if strings.HasPrefix(sums[part], hex.EncodeToString(sum.Sum(nil))) {
				progress(int(size))
				continue
			}
		}
		missing = append(missing, part)
	}
	return missing, nil
}

// Download has the host fetch a package into its cache.
func (n *Node) Download(ctx context.Context, root, sha256, url string) error {
	_, err := n.call(ctx, "download", root, sha256, strings.NewReplacer(`"`, "%22", `\`, "%5C", " ", "%20").Replace(url))
	return err
}
