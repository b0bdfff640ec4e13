package operate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/model"
	"github.com/berth-cli/berth/internal/plan"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/state"
)

const keptBackups = 20

// StateSummary is what a state holds after a command of `berth state`.
type StateSummary struct {
	Changes   bool     `json:"changes"`
	Epoch     uint64   `json:"epoch"`
	Clusters  []string `json:"clusters"`
	Instances int      `json:"instances"`
	Notes     []string `json:"notes,omitempty"`
}

func summarize(fleet *model.Fleet, notes ...string) *StateSummary {
	clusters := append([]string{}, words.Keys(fleet.Clusters)...)
	return &StateSummary{
		Changes: true, Epoch: fleet.Epoch, Clusters: clusters, Instances: len(fleet.Instances), Notes: notes,
	}
}

// Rewrite says how a command that rewrites the state is to go about it.
type Rewrite struct {
	DryRun   bool
	LockWait time.Duration
	Confirm  func(what string) error
}

func (s *Session) lockFor(ctx context.Context, store Store, how Rewrite) (unlock func(), err error) {
	if how.DryRun {
		return func() {}, nil
	}
	return store.Lock(ctx, s.holder(), how.LockWait)
}

// Backup overwrites nothing but an earlier backup.
func (s *Session) Backup(ctx context.Context, file string) (*StateSummary, error) {
	if _, err := os.Stat(file); err == nil {
		if _, err := state.ReadSnapshot(file); err != nil {
			return nil, fault.Refuse("%s exists, and is not a backup", file).WithHint("name another file")
		}
	}
	snapshot, err := s.Store.Snapshot(ctx)
	if err != nil {
		return nil, err
	}
	if snapshot.Empty() {
		return nil, fault.Refuse("the state %s is empty, so there is nothing to back up", s.Store).
			WithHint("`berth state recover` rebuilds it from the hosts")
	}
	return summarize(model.Load(snapshot.Fleet)), snapshot.Write(file)
}

// backUp is the automatic backup before anything destructive.
// It goes beside the state's file, or for etcd beside the inventory.
func (s *Session) backUp(ctx context.Context) error {
	snapshot, err := s.Store.Snapshot(ctx)
	if err != nil || snapshot.Empty() {
		return err
	}
	dir := s.Store.String() + ".backups"
	if strings.Contains(dir, "://") {
		dir = filepath.Join(s.Inventory.Dir(), "berth.db.backups")
	}
	name := fmt.Sprintf("%s-epoch-%d.json", time.Now().UTC().Format("20060102T150405.000Z"), snapshot.Fleet.Epoch)
	if err := cmp.Or(os.MkdirAll(dir, 0o700), snapshot.Write(filepath.Join(dir, name))); err != nil {
		return fault.Refuse("cannot back the state up first: %w", err).
			WithHint("nothing has changed. Make %s writable", dir)
	}
	entries, _ := os.ReadDir(dir)
	notOurs := func(entry os.DirEntry) bool { return !strings.Contains(entry.Name(), "Z-epoch-") }
	entries = slices.DeleteFunc(entries, notOurs)
	for _, old := range entries[:max(0, len(entries)-keptBackups)] {
		_ = os.Remove(filepath.Join(dir, old.Name()))
	}
	return nil
}

// Restore replaces the state by a backup.
func (s *Session) Restore(ctx context.Context, file string, how Rewrite) (*StateSummary, error) {
	backup, err := state.ReadSnapshot(file)
	if err != nil {
		return nil, err
	}
	unlock, err := s.lockFor(ctx, s.Store, how)
	if err != nil {
		return nil, err
	}
	defer unlock()
	current, err := s.Store.Snapshot(ctx)
	if err != nil {
		return nil, err
	}
	notes := s.catchUp(ctx, backup.Fleet)
	backup.Succeed(current)
	summary := summarize(model.Load(backup.Fleet), notes...)
	if how.DryRun || ctx.Err() != nil {
		return summary, ctx.Err()
	}
	if len(current.Fleet.Clusters) > 0 {
		what := "This replaces a state of " + words.Count(len(current.Fleet.Clusters), "cluster")
		if err := how.Confirm(what); err != nil {
			return nil, err
		}
	}
	if err := s.backUp(ctx); err != nil {
		return nil, err
	}
	return summary, s.Store.Replace(ctx, backup)
}

// catchUp raises a backup's epoch to the hosts', since the state that knew it may be lost.
// The notes say what else the backup has missed.
func (s *Session) catchUp(ctx context.Context, backup *state.Fleet) (notes []string) {
	fleet := model.Load(backup)
	s.knowHosts(fleet)
	seen := s.observeAll(ctx, fleet)
	var silent []string
	for _, host := range words.Keys(seen) {
		backup.Epoch = max(backup.Epoch, seen[host].Epoch)
		if seen[host].Err != nil {
			silent = append(silent, host)
		}
	}
	current := func(name string) bool { return !plan.Outdated(fleet, name, seen) }
	outdated := slices.DeleteFunc(words.Keys(backup.Clusters), current)
	if silent != nil {
		notes = append(notes, "out of reach, and so not asked for a later epoch: "+strings.Join(silent, ", "))
	}
	if len(outdated) > 0 {
		names := strings.Join(outdated, ", ")
		notes = append(notes, "changed since the backup: "+names+". Run `berth state recover` next")
	}
	return notes
}

// Move copies the state to an empty place, and leaves a sign at the old one.
// If it is killed in between, it can be run again.
func (s *Session) Move(ctx context.Context, where string, how Rewrite) (summary *StateSummary, err error) {
	if !strings.Contains(where, "://") {
		if where, err = filepath.Abs(where); err != nil {
			return nil, err
		}
	}
	target, err := s.openStore(ctx, where)
	if err != nil {
		return nil, err
	}
	defer target.Close()
	if target.String() == s.Store.String() {
		return nil, fault.Refuse("the state is at %s already", target)
	}
	for _, store := range []Store{s.Store, target} {
		unlock, err := s.lockFor(ctx, store, how)
		if err != nil {
			return nil, err
		}
		defer unlock()
	}
	snapshot, err := s.Store.Snapshot(ctx)
	if err != nil {
		return nil, err
	}
	there, err := target.Snapshot(ctx)
	switch {
	case snapshot.Empty():
		return nil, fault.Refuse("the state %s is empty, so there is nothing to move", s.Store)
	case errors.Is(err, state.ErrMoved):
	case err != nil:
		return nil, err
	case !there.Empty() && stateDigest(there.Fleet) != stateDigest(snapshot.Fleet):
		return nil, fault.Refuse("%s holds another state", target).WithHint("choose an empty file or prefix")
	}
	summary = summarize(model.Load(snapshot.Fleet), fmt.Sprintf("set state = %q in the inventory", target))
	if how.DryRun {
		return summary, nil
	}
	if err := s.backUp(ctx); err != nil {
		return nil, err
	}
	if err := target.Replace(ctx, snapshot); err != nil {
		return nil, err
	}
	return summary, s.Store.MarkMoved(ctx, target.String())
}
