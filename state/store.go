package state

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"strings"
	"sync"
	"time"

	"github.com/berth-cli/berth/internal/failpoint"
	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/inventory"
)

var errDamaged = errors.New("damaged")

// backend is what a place must do to keep the state.
type backend interface {
	// read gives every entry under prefix, as of one moment. It never waits for the lock.
	read(ctx context.Context, prefix string) (entries, error)
	// write is all or nothing, and needs the lock.
	write(ctx context.Context, changed entries) error
	// tryLock takes the named lock, or else returns what its holder left there.
	tryLock(ctx context.Context, name string, holder []byte) (held bool, other []byte, err error)
	unlock(name string) error
	close() error
}

// Store keeps the state in a bbolt file or in etcd. Opening and reading it change nothing.
type Store struct {
	where   string
	backend backend

	writing sync.Mutex // held during a write, while the next batch gathers
	// failed is the first write under this lock that failed. It may have landed or not, so none may build on it.
	failed error
	queue  sync.Mutex
	next   *batch
}

// batch is the commits that share one write.
type batch struct {
	entries entries
	once    sync.Once
	err     error
}

// Open takes the path of a bbolt file, which need not exist yet, or an etcd:// URL.
// Any password in login must be the real one, not where to find it.
func Open(where string, login inventory.Etcd) (*Store, error) {
	if !strings.Contains(where, "://") {
		return &Store{where: where, backend: newBolt(where)}, nil
	}
	remote, err := newEtcd(where, login)
	if err != nil {
		return nil, err
	}
	return &Store{where: where, backend: remote}, nil
}

func (s *Store) String() string { return s.where }

// Close gives up any lock.
func (s *Store) Close() error { return s.backend.close() }

// Load reads the fleet.
func (s *Store) Load(ctx context.Context) (*Fleet, error) {
	stored, err := s.backend.read(ctx, fleetPrefix)
	if err != nil {
		return nil, s.explain(err)
	}
	fleet, err := decodeFleet(stored)
	return fleet, s.explain(err)
}

// History lists the runs, oldest first.
func (s *Store) History(ctx context.Context) ([]Operation, error) {
	stored, err := s.backend.read(ctx, historyPrefix)
	if err != nil {
		return nil, s.explain(err)
	}
	history := make([]Operation, len(stored))
	for i, key := range words.Keys(stored) {
		if err := json.Unmarshal(stored[key], &history[i]); err != nil {
			return nil, s.explain(fmt.Errorf("%w: %s: %w", errDamaged, key, err))
		}
	}
	return history, nil
}

// Commit writes a change and returns when it is durable. It needs the lock.
// Once one has failed, all fail until the lock is taken again.
func (s *Store) Commit(ctx context.Context, change Change) error { return s.Queue(ctx, change)() }

// Queue fixes a change's place in the order of commits, and returns the
// function that waits until it is durable. Changes that are queued while
// another is being written share one write.
func (s *Store) Queue(ctx context.Context, change Change) (wait func() error) {
	encoded, err := change.encode()
	if err != nil {
		return func() error { return err }
	}
	s.queue.Lock()
	defer s.queue.Unlock()
	if s.next == nil {
		s.next = &batch{entries: entries{}}
	}
	mine := s.next
	maps.Copy(mine.entries, encoded)
	return func() error {
		mine.once.Do(func() { mine.err = s.flush(ctx, mine) })
		return mine.err
	}
}

func (s *Store) flush(ctx context.Context, b *batch) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.queue.Lock()
	s.next = nil
	s.queue.Unlock()
	failpoint.Reach("before commit")
	defer failpoint.Reach("after commit")
	if s.failed == nil {
		s.failed = s.explain(s.backend.write(ctx, b.entries))
	}
	return s.failed
}

func (s *Store) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, errDamaged):
		return fault.Refuse("the state %s is %w", s.where, err).WithHint(
			"berth will not write to it. Move it aside, then run `berth state recover` to rebuild it from the hosts, " +
				"or `berth state restore FILE` with a file from `berth state backup`")
	}
	return fmt.Errorf("the state %s: %w", s.where, err)
}

func newerFormat(version int) error {
	return fault.Refuse("its format is version %d, and this berth knows only version %d", version, Version).WithHint("upgrade berth")
}

// Holder says who has a lock.
type Holder struct {
	Who     string    `json:"who"`
	PID     int       `json:"pid"`
	Since   time.Time `json:"since"`
	Command string    `json:"command"`
}

// Refusal is the error for a run that finds what locked by the holder that data describes.
func Refusal(what string, data []byte) error {
	holder := "another run"
	if h := (Holder{}); json.Unmarshal(data, &h) == nil {
		holder = fmt.Sprintf("%s (pid %d) since %s, running `%s`", h.Who, h.PID, h.Since.Format(time.RFC3339), h.Command)
	}
	return fault.New(fault.Locked, "%s is locked by %s", what, holder).
		WithHint("wait for that run, or queue behind it with --lock-wait 5m. A lock ends with its holder")
}

// Lock admits one changing run, waiting up to wait for its turn.
func (s *Store) Lock(ctx context.Context, holder Holder, wait time.Duration) (unlock func(), err error) {
	if unlock, err = s.lock(ctx, "lock", holder, wait); err == nil {
		s.writing.Lock()
		defer s.writing.Unlock()
		s.failed = nil
	}
	return unlock, err
}

// Lead admits one acting watcher. It is apart from the lock and never waits, and the leader may ask again.
func (s *Store) Lead(ctx context.Context, holder Holder) (resign func(), err error) {
	return s.lock(ctx, "watch", holder, 0)
}

func (s *Store) lock(ctx context.Context, name string, holder Holder, wait time.Duration) (func(), error) {
	data, err := json.Marshal(holder)
	if err != nil {
		return nil, err
	}
	for deadline := time.Now().Add(wait); ; {
		held, other, err := s.backend.tryLock(ctx, name, data)
		switch {
		case err != nil:
			return nil, s.explain(err)
		case held:
			return func() { _ = s.backend.unlock(name) }, nil // a lock that will not open ends with the process
		case !time.Now().Before(deadline):
			return nil, Refusal(map[string]string{"lock": "the state ", "watch": "healing in "}[name]+s.where, other)
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(100 * time.Millisecond):
		}
	}
}
