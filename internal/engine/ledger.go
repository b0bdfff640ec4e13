package engine

import (
	"context"
	"fmt"
	"sync"

	"github.com/berth-cli/berth/internal/model"
	"github.com/berth-cli/berth/state"
)

// Store is where a Ledger writes. [state.Store] is the real one.
type Store interface {
	Queue(ctx context.Context, change state.Change) (wait func() error)
}

// Ledger is the only writer of the state. It folds events into a fleet, checks the invariants, and commits.
// Its first commit migrates a state of an older format. The caller holds the lock.
type Ledger struct {
	// Trace, if set, is told of each event before it is folded.
	Trace func(*model.Fleet, model.Event)

	store Store
	mu    sync.Mutex
	fleet *model.Fleet
	// broken is set once the fleet has taken an event that could not be committed. Nothing may build on that.
	broken error
}

// NewLedger begins with a copy of the fleet that the store has.
func NewLedger(store Store, fleet *model.Fleet) *Ledger {
	return &Ledger{store: store, fleet: fleet.Clone()}
}

// Snapshot gives a copy of the fleet as it is now.
func (l *Ledger) Snapshot() *model.Fleet {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.fleet.Clone()
}

// read lets look see the fleet, which it must not keep.
func (l *Ledger) read(look func(*model.Fleet)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	look(l.fleet)
}

// Commit makes events durable, all or none.
func (l *Ledger) Commit(ctx context.Context, events ...model.Event) error {
	return l.CommitRun(ctx, nil, events...)
}

// CommitRun also writes a run's entry in the history, and gives that the fleet's run number and epoch.
func (l *Ledger) CommitRun(ctx context.Context, entry *state.Operation, events ...model.Event) error {
	wait, err := l.queue(ctx, entry, events)
	if err != nil {
		return err
	}
	return wait()
}

// queue makes the change in memory and takes its place among the writes, in the same order.
func (l *Ledger) queue(ctx context.Context, entry *state.Operation, events []model.Event) (func() error, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.broken != nil {
		return nil, l.broken
	}
	change, err := l.fold(events)
	if err != nil {
		l.broken = fmt.Errorf("berth's own rules reject a change of the state, so it was not written: %w", err)
		return nil, l.broken
	}
	stored := change.Stored(l.fleet)
	if entry != nil {
		entry.Number, entry.Epoch = l.fleet.Runs, l.fleet.Epoch
		stored.History = []state.Operation{*entry}
	}
	return l.store.Queue(ctx, stored), nil
}

func (l *Ledger) fold(events []model.Event) (model.Change, error) {
	if l.fleet.Format < state.Version {
		events = append([]model.Event{model.Migrated{}}, events...)
	}
	var sum model.Change
	for _, event := range events {
		if l.Trace != nil {
			l.Trace(l.fleet, event)
		}
		change, err := l.fleet.Fold(event)
		if err != nil {
			return sum, err
		}
		sum.Append(change)
	}
	return sum, l.fleet.Check(sum)
}
