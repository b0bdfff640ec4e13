package engine

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/berth-cli/berth/internal/node"
	"github.com/berth-cli/berth/internal/plan"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/recipes"
	"github.com/berth-cli/berth/state"
)

// commit makes a change in memory and on disk, in the same order.
func (e *Engine) commit(ctx context.Context, build func(f *state.Fleet) state.Change) error {
	e.mu.Lock()
	change := build(e.fleet)
	e.fleet.Apply(change)
	wait := e.Store.Queue(ctx, change)
	e.mu.Unlock()
	return wait()
}

func (e *Engine) edit(ctx context.Context, id string, change func(*state.Instance)) error {
	return e.commit(ctx, func(f *state.Fleet) state.Change {
		instance := f.Instances[id]
		change(&instance)
		return state.Change{Instances: []state.Instance{instance}}
	})
}

// editBoth also tells the instance's host, for a state that is lost before this run ends.
func (e *Engine) editBoth(ctx context.Context, id string, change func(*state.Instance)) error {
	if err := e.edit(ctx, id, change); err != nil {
		return err
	}
	return e.handle(id).Record(ctx)
}

func (e *Engine) snapshot() *state.Fleet {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.fleet.Clone()
}

// handle is an instance as it is recorded now, with its role.
type handle struct {
	*node.Instance
	cluster state.Cluster
	role    *recipes.Role
}

func (e *Engine) handle(id string) handle {
	e.mu.Lock()
	defer e.mu.Unlock()
	instance := e.fleet.Instances[id]
	cluster := e.fleet.Clusters[instance.Cluster]
	return handle{e.Node(instance.Host).Instance(cluster, instance), cluster, cluster.Spec.Recipe.RoleOrBlank(instance.Role)}
}

func nextEpoch(f *state.Fleet) *state.Meta {
	meta := f.Meta
	meta.Epoch++
	return &meta
}

// begin commits the intent.
func (e *Engine) begin(ctx context.Context) error {
	return e.commit(ctx, func(f *state.Fleet) state.Change {
		intent, meta := e.plan.Intent, *e.plan.Intent.Meta
		meta.Runs++
		intent.Meta, intent.Clusters = &meta, slices.Clone(intent.Clusters)
		for n := range intent.Clusters {
			cluster := &intent.Clusters[n]
			cluster.Revision++
			if cluster.Serial++; cluster.UID == "" {
				cluster.UID = strings.ToLower(rand.Text()[:16])
			}
			// An earlier run's command is the one to show for as long as its work is undone.
			if e.plan.Verb != plan.Mend && (cluster.Unfinished.Verb == "" || !f.Outstanding(cluster.Name) || e.plan.Destroys()) {
				cluster.Unfinished = state.Unfinished{Verb: string(e.plan.Verb), Command: e.Holder.Command}
			}
		}
		e.operation = state.Operation{Number: meta.Runs, Who: e.Holder.Who, Command: e.Holder.Command, Clusters: e.plan.Clusters, Began: now(), Result: "unfinished", Epoch: meta.Epoch}
		if e.plan.Verb == plan.Mend {
			e.operation.Command += " (undoing)"
		}
		intent.History = []state.Operation{e.operation}
		return intent
	})
}

// revised comes before each copy to the hosts, so that they are never ahead of the state that wrote to them.
func revised(f *state.Fleet, names ...string) (clusters []state.Cluster) {
	for _, name := range names {
		cluster := f.Clusters[name]
		cluster.Revision++
		clusters = append(clusters, cluster)
	}
	return clusters
}

func now() time.Time { return time.Now().UTC().Truncate(time.Second) }

// end writes the hosts' copies before the last commit, so that a kill in between leaves the run unfinished and not the hosts behind.
func (e *Engine) end(ctx context.Context, failure error) error {
	var closing state.Change
	if err := e.commit(ctx, func(f *state.Fleet) state.Change { return state.Change{Clusters: revised(f, e.plan.Clusters...)} }); err != nil {
		return cmp.Or(failure, err)
	}
	fleet := e.snapshot()
	if failure == nil {
		closing = e.closing(fleet)
		fleet.Apply(closing)
		if failure = e.copyRecords(ctx, e.plan.Clusters, fleet, true); failure != nil {
			closing = state.Change{}
		}
	} else {
		_ = e.copyRecords(ctx, e.plan.Clusters, fleet, false) // the first failure is the one to tell
	}
	operation := e.operation
	operation.Ended, operation.Epoch, operation.Result = now(), fleet.Epoch, "done"
	if errors.Is(failure, context.Canceled) {
		operation.Result = "interrupted"
	} else if failure != nil {
		// Only the first line: the rest is the service's log.
		operation.Result = "failed"
		operation.Error, _, _ = strings.Cut(e.Vault.Hide(failure.Error()), "\n")
	}
	closing.History = []state.Operation{operation}
	return errors.Join(failure, e.commit(ctx, func(*state.Fleet) state.Change { return closing }))
}

// closing drops what the run has removed, and marks what it has finished.
func (e *Engine) closing(before *state.Fleet) state.Change {
	var change state.Change
	adds := slices.Contains([]plan.Verb{plan.Apply, plan.Install, plan.Scale}, e.plan.Verb)
	for _, name := range e.plan.Clusters {
		for _, i := range before.Members(name) {
			if i.Phase == state.Removed && e.plan.Verb != plan.Mend {
				change.DropInstances, change.Departed = append(change.DropInstances, i.ID), append(change.Departed, departure(before, i))
			} else if i.Adding && i.Phase == state.Installed && (adds && i.Wish != state.Run || i.Serving && e.plan.Verb != plan.Mend) {
				i.Adding = false
				change.Instances = append(change.Instances, i)
			}
		}
	}
	after := before.Clone()
	after.Apply(change)
	for _, name := range e.plan.Clusters {
		if cluster := after.Clusters[name]; len(after.Members(name)) == 0 {
			change.DropClusters, change.DropTables = append(change.DropClusters, name), append(change.DropTables, name)
		} else {
			if cluster.RolledBack = false; !after.Outstanding(name) {
				cluster.Unfinished = state.Unfinished{}
			}
			change.Clusters = append(change.Clusters, cluster)
		}
	}
	change.DropHosts = unusedHosts(after)
	return change
}

func departure(fleet *state.Fleet, i state.Instance) state.Departed {
	gone := state.Departed{ID: i.ID, Cluster: i.Cluster, UID: fleet.Clusters[i.Cluster].UID, Host: i.Host, Root: i.Root, Left: i.Left, At: now(), Abandoned: i.Abandoned}
	if i.Abandoned {
		gone.Ports = i.Ports
	}
	return gone
}

func unusedHosts(fleet *state.Fleet) []string {
	used := map[string]bool{}
	for _, i := range fleet.Instances {
		used[i.Host] = true
	}
	for _, gone := range fleet.Departed {
		used[gone.Host] = used[gone.Host] || gone.Abandoned
	}
	return slices.DeleteFunc(words.Keys(fleet.Hosts), func(host string) bool { return used[host] })
}

// record gives a cluster its new versions.
func (e *Engine) record(ctx context.Context, step *plan.Step) error {
	if step.Record == nil {
		return nil
	}
	return e.commit(ctx, func(f *state.Fleet) state.Change {
		cluster := f.Clusters[step.Cluster]
		cluster.Spec, cluster.Previous, cluster.Rollout = step.Record.Spec, step.Record.Previous, step.Record.Rollout
		cluster.RolledBack = e.plan.Verb == plan.Rollback && cluster.Rollout == nil
		change := state.Change{Clusters: []state.Cluster{cluster}}
		for _, i := range f.Members(step.Cluster) {
			if i.Before != nil && cluster.Rollout == nil {
				i.Before, i.Reloaded = nil, false
				change.Instances = append(change.Instances, i)
			}
		}
		return change
	})
}
