package state

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/berth-cli/berth/alloc"
	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/inventory"
	"github.com/berth-cli/berth/recipes"
)

var ctx = context.Background()

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// opener gives another handle on one and the same state.
type opener func() *Store

func openerOf(t *testing.T, where string, login inventory.Etcd) opener {
	return func() *Store {
		store, err := Open(where, login)
		must(t, err)
		t.Cleanup(func() { _ = store.Close() })
		return store
	}
}

func locked(t *testing.T, open opener) *Store {
	store := open()
	_, err := store.Lock(ctx, Holder{Who: "ann@laptop", PID: 7, Command: "berth apply"}, 0)
	must(t, err)
	return store
}

func holds(t *testing.T, store *Store, want *Fleet) {
	t.Helper()
	got, err := store.Load(ctx)
	must(t, err)
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("%.2000s", diff)
	}
}

// fleetOf is a cluster with so many instances, and a table of 16,384 partitions.
func fleetOf(instances int) Change {
	change := Change{Meta: &Meta{Version: Version, Epoch: uint64(instances), Runs: 1}, Hosts: []inventory.Host{{Name: "a", SSH: "a", Root: "/opt/berth"}},
		Clusters: []Cluster{{Name: "c", UID: "u", Spec: Spec{Recipe: recipes.Recipe{Roles: []recipes.Role{{Name: "r"}}}}}}, History: []Operation{{Number: 1, Result: "done"}}}
	var ids []string
	for n := range instances {
		ids = append(ids, fmt.Sprint("c-r-", n+1))
		change.Instances = append(change.Instances, Instance{ID: ids[n], Cluster: "c", Role: "r", Host: "a", Phase: Installed, Ports: map[string]int{"http": n}})
	}
	change.Tables = map[string]Table{"c": NewTable(alloc.RoundRobin(16384, ids))}
	return change
}

type unwritable struct{ backend }

func (unwritable) write(context.Context, entries) error { return errors.New("no answer") }

// contract is what every store must do.
var contract = map[string]func(t *testing.T, open opener){
	"starts empty": func(t *testing.T, open opener) { holds(t, open(), NewFleet()) },

	"keeps and drops records": func(t *testing.T, open opener) {
		store, want := locked(t, open), NewFleet()
		for _, change := range []Change{fleetOf(12), {DropInstances: []string{"c-r-1"}, DropTables: []string{"c"}, Departed: []Departed{{ID: "c-r-1", Left: 13}}}} {
			must(t, store.Commit(ctx, change))
			want.Apply(change)
			holds(t, open(), want)
		}
	},

	"takes 10,000 instances, and values of megabytes": func(t *testing.T, open opener) {
		store, want, change := locked(t, open), NewFleet(), fleetOf(10_000)
		for _, size := range []int{4 << 20, 600 << 10, 1} {
			change.Instances[0].Applied.Files = map[string]string{"big": strings.Repeat("x", size)}
			must(t, store.Commit(ctx, change))
			want.Apply(change)
			holds(t, open(), want)
			change = Change{Instances: change.Instances[:1]}
		}
	},

	"writes only under the lock": func(t *testing.T, open opener) {
		if open().Commit(ctx, fleetOf(1)) == nil {
			t.Fatal("it wrote")
		}
		holds(t, open(), NewFleet())
	},

	"names the holder, and queues": func(t *testing.T, open opener) {
		first := locked(t, open)
		_, err := open().Lock(ctx, Holder{}, 0)
		if fault.CodeOf(err) != fault.Locked || !strings.Contains(err.Error(), "ann@laptop (pid 7)") || !strings.Contains(err.Error(), "berth apply") {
			t.Fatalf("got %v", err)
		}
		_, err = open().Lead(ctx, Holder{})
		must(t, err)
		if _, err := open().Lead(ctx, Holder{}); fault.CodeOf(err) != fault.Locked {
			t.Fatalf("a second leader: %v", err)
		}
		go func() { _ = first.Close() }()
		_, err = open().Lock(ctx, Holder{}, time.Minute)
		must(t, err)
	},

	"keeps every one of many commits at once": func(t *testing.T, open opener) {
		store, want, change := locked(t, open), NewFleet(), fleetOf(300)
		want.Apply(change)
		instances := change.Instances
		change.Instances = nil
		must(t, store.Commit(ctx, change))
		var group sync.WaitGroup
		errs := make([]error, len(instances))
		for n := range instances {
			group.Go(func() { errs[n] = store.Commit(ctx, Change{Instances: instances[n : n+1]}) })
		}
		group.Wait()
		must(t, errors.Join(errs...))
		holds(t, store, want)
	},

	"builds on no write that failed": func(t *testing.T, open opener) {
		store, want := open(), NewFleet()
		unlock, err := store.Lock(ctx, Holder{}, 0)
		must(t, err)
		whole := store.backend
		store.backend = unwritable{whole}
		first := store.Commit(ctx, fleetOf(1))
		store.backend = whole
		if second := store.Commit(ctx, fleetOf(2)); first == nil || second == nil {
			t.Fatalf("got %v, and then %v", first, second)
		}
		holds(t, open(), want)
		unlock()
		_, err = store.Lock(ctx, Holder{}, 0)
		must(t, errors.Join(err, store.Commit(ctx, fleetOf(3))))
		want.Apply(fleetOf(3))
		holds(t, open(), want)
	},

	"refuses a newer format": func(t *testing.T, open opener) {
		must(t, locked(t, open).Commit(ctx, Change{Meta: &Meta{Version: Version + 1}}))
		if _, err := open().Load(ctx); fault.CodeOf(err) != fault.Refused || fault.HintOf(err) != "upgrade berth" {
			t.Fatalf("got %v", err)
		}
	},

	"restores a backup without lowering the epoch": func(t *testing.T, open opener) {
		store, want, file := locked(t, open), NewFleet(), filepath.Join(t.TempDir(), "backup.json")
		want.Apply(fleetOf(2))
		must(t, store.Commit(ctx, fleetOf(2)))
		snapshot, err := store.Snapshot(ctx)
		must(t, errors.Join(err, snapshot.Write(file), store.Commit(ctx, fleetOf(5))))
		current, errCurrent := store.Snapshot(ctx)
		backup, errBackup := ReadSnapshot(file)
		must(t, errors.Join(errCurrent, errBackup))
		backup.Succeed(current)
		must(t, store.Replace(ctx, backup))
		want.Epoch = 5
		holds(t, open(), want)
	},
}

func TestBoltKeepsTheContract(t *testing.T) {
	for name, test := range contract {
		t.Run(name, func(t *testing.T) {
			test(t, openerOf(t, filepath.Join(t.TempDir(), "sub", "berth.db"), inventory.Etcd{}))
		})
	}
}

func TestReadingMakesNoFile(t *testing.T) {
	dir := t.TempDir()
	holds(t, openerOf(t, filepath.Join(dir, "berth.db"), inventory.Etcd{})(), NewFleet())
	if made, _ := os.ReadDir(dir); len(made) > 0 {
		t.Fatalf("it made %v", made)
	}
}
