package pack

import (
	"fmt"
	"io"
	"os"

	"github.com/berth-cli/berth/state"
)

// Fetch writes an archive as a host has cached it, and gives the SHA-256 of what it wrote.
type Fetch func(to io.Writer) (sha256 string, err error)

// Borrow gives the archive of a blob that this machine no longer has, from wherever fetch finds it.
func (s *Shelf) Borrow(blob state.Blob, fetch Fetch) (*Archive, error) {
	file, err := os.CreateTemp("", "berth-package-")
	if err != nil {
		return nil, err
	}
	_ = os.Remove(file.Name()) // so that not even a kill leaves it behind
	s.later(func() { _ = file.Close() })
	sum, err := fetch(file)
	if err != nil {
		return nil, fmt.Errorf("cannot fetch the package from a host: %w", err)
	}
	size, err := file.Seek(0, io.SeekCurrent)
	return &Archive{File: file, SHA256: sum, Size: size, Unpacked: blob.Unpacked}, err
}
