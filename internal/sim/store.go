package sim

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/berth-cli/berth/internal/facts"
	"github.com/berth-cli/berth/internal/pack"
	"github.com/berth-cli/berth/inventory"
	"github.com/berth-cli/berth/state"
)

// store keeps the stored form in memory. Only one command runs at a time, so it needs no lock.
type store struct {
	fleet *state.Fleet
	// point, if set, is called before and after each commit.
	point   func()
	commits int
}

func newStore() *store { return &store{fleet: state.NewFleet()} }

func (s *store) Queue(_ context.Context, change state.Change) func() error {
	s.reach()
	s.fleet.Apply(change)
	s.commits++
	s.reach()
	return func() error { return nil }
}

func (s *store) reach() {
	if s.point != nil {
		s.point()
	}
}

func (s *store) Load(context.Context) (*state.Fleet, error)         { return s.fleet.Clone(), nil }
func (s *store) History(context.Context) ([]state.Operation, error) { return nil, nil }
func (s *store) Snapshot(context.Context) (*state.Snapshot, error)  { return &state.Snapshot{}, nil }
func (s *store) Replace(context.Context, *state.Snapshot) error     { return errors.ErrUnsupported }
func (s *store) MarkMoved(context.Context, string) error            { return errors.ErrUnsupported }
func (s *store) Lead(context.Context, state.Holder) (func(), error) { return func() {}, nil }
func (s *store) Close() error                                       { return nil }
func (s *store) String() string                                     { return "in memory" }

func (s *store) Lock(context.Context, state.Holder, time.Duration) (func(), error) {
	return func() {}, nil
}

// shelf has packages whose names are their checksums.
type shelf struct {
	// lost has those that the operator's machine no longer has.
	lost map[string]bool
}

func (shelf) Package(cluster *inventory.Cluster) (state.Blob, error) {
	return state.Blob{SHA256: cluster.Package, Source: cluster.Package, Size: 1}, nil
}

func (shelf) Extras(map[string]string) (state.Blob, error) { return state.Blob{}, nil }
func (shelf) Inspect(string) (int64, error)                { return 1, nil }
func (shelf) Programs(state.Blob) facts.Programs           { return nil }
func (shelf) Close()                                       {}

func (s shelf) Verify(blob state.Blob) error {
	if s.lost[blob.SHA256] {
		return errPackageLost
	}
	return nil
}

func (s shelf) Open(_ context.Context, blob state.Blob) (*pack.Archive, error) {
	return &pack.Archive{SHA256: blob.SHA256, Size: 1}, s.Verify(blob)
}

func (shelf) Borrow(_ state.Blob, fetch pack.Fetch) (*pack.Archive, error) {
	sum, err := fetch(io.Discard)
	return &pack.Archive{SHA256: sum, Size: 1}, err
}
