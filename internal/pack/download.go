package pack

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"time"

	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/state"
)

const stallLimit = time.Minute

// download fetches a package into the user's cache, unless it is there, and gives its path.
func (s *Shelf) download(ctx context.Context, blob state.Blob) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = os.TempDir()
	}
	name := filepath.Join(cache, "berth", blob.SHA256)
	if sum, _ := s.sum(name); sum == blob.SHA256 {
		return name, nil
	}
	if err := os.MkdirAll(filepath.Dir(name), 0o700); err != nil {
		return "", err
	}
	draft, err := os.CreateTemp(filepath.Dir(name), "download")
	if err != nil {
		return "", err
	}
	defer os.Remove(draft.Name())
	digest := sha256.New()
	if err := errors.Join(fetch(ctx, blob.Source, io.MultiWriter(draft, digest)), draft.Close()); err != nil {
		return "", fault.Fail("cannot download %s: %w", Name(blob.Source), err).WithHint("check the URL, or download the package yourself and give its path")
	}
	if sum := hex.EncodeToString(digest.Sum(nil)); sum != blob.SHA256 {
		return "", fault.Refuse("the download of %s has the SHA-256 %s, and the inventory expects %s", Name(blob.Source), sum, blob.SHA256).
			WithHint("check the URL and sha256 against the publisher's own checksum")
	}
	return name, os.Rename(draft.Name(), name)
}

func fetch(ctx context.Context, source string, to io.Writer) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stall := time.AfterFunc(stallLimit, func() { cancel(fmt.Errorf("nothing came for %s", stallLimit)) })
	defer stall.Stop()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, source, nil)
	if err != nil {
		return err
	}
	// Otherwise a server that labels a .tar.gz as gzip-encoded has it unzipped on the way.
	request.Header.Set("Accept-Encoding", "identity")
	response, err := http.DefaultClient.Do(request)
	if withURL := (*url.Error)(nil); errors.As(err, &withURL) {
		return withURL.Err
	} else if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("the server answers %s", response.Status)
	}
	for {
		if _, err := io.CopyN(to, response.Body, 64<<10); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		stall.Reset(stallLimit)
	}
}
