package engine

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/berth-cli/berth/alloc"
	"github.com/berth-cli/berth/internal/node"
	"github.com/berth-cli/berth/internal/plan"
	"github.com/berth-cli/berth/state"
)

// editTable commits a change of the table under a new epoch, and then gives it to every host.
func (e *Engine) editTable(ctx context.Context, step *plan.Step, change func(*state.Table)) error {
	e.copying.Lock()
	defer e.copying.Unlock()
	err := e.commit(ctx, func(f *state.Fleet) state.Change {
		table, meta := f.Tables[step.Cluster].Clone(), nextEpoch(f)
		change(&table)
		table.Epoch = meta.Epoch
		all := state.Change{Meta: meta, Clusters: revised(f, step.Cluster), Tables: map[string]state.Table{step.Cluster: table}}
		for id, leader := range step.Follows {
			i := f.Instances[id]
			i.Follows, i.Promoted = leader, leader == ""
			all.Instances = append(all.Instances, i)
		}
		return all
	})
	if err != nil {
		return err
	}
	return e.copyRecords(ctx, []string{step.Cluster}, e.snapshot(), false)
}

func (e *Engine) setTable(ctx context.Context, step *plan.Step) error {
	return e.editTable(ctx, step, func(table *state.Table) { *table = step.Table.Clone() })
}

func (e *Engine) assign(ctx context.Context, step *plan.Step) error {
	partitions, err := alloc.ParseList(step.Partitions)
	if err != nil {
		return err
	}
	if err := e.tell(ctx, e.handle(step.Instance), partitions); err != nil {
		return err
	}
	return e.editTable(ctx, step, func(table *state.Table) {
		for _, n := range partitions {
			table.Online[n] = true
		}
	})
}

// tell runs an owner's assign command, until it succeeds or the owner has failed.
func (e *Engine) tell(ctx context.Context, owner handle, partitions []int) error {
	env := node.Env{}.With("BERTH_PARTITIONS", alloc.FormatList(partitions))
	return e.insist(ctx, owner, "assign", owner.cluster.Spec.Recipe.Partitions.Assign, env, func() error {
		if owner.Failed {
			return errors.New("its assign command failed, and it is marked failed")
		}
		return owner.CheckAlive(ctx)
	})
}

// migrate moves a batch at a time. The commit that ends one batch begins the next.
func (e *Engine) migrate(ctx context.Context, step *plan.Step) error {
	all, err := alloc.ParseList(step.Partitions)
	if err != nil {
		return err
	}
	source, receiver := e.handle(step.Instance), e.handle(step.Target)
	recipe := source.cluster.Spec.Recipe.Partitions
	batches := slices.Collect(slices.Chunk(all, cmp.Or(recipe.Batch, max(1, recipe.Count/32))))
	var moved []int
	for done := 0; ; batches = batches[1:] {
		var next []int
		if len(batches) > 0 && e.interrupt.Err() == nil {
			next = batches[0]
		}
		if err := e.editTable(ctx, step, func(table *state.Table) { advance(table, moved, next) }); err != nil {
			return err
		}
		done += len(moved)
		if e.Watcher.Advanced(step, int64(done), int64(len(all))); next == nil {
			return e.interrupt.Err()
		}
		if err := e.moveBatch(ctx, source, receiver, next); err != nil {
			return err
		}
		moved = next
	}
}

func advance(table *state.Table, moved, next []int) {
	for _, n := range moved {
		table.Owners[n], table.Targets[n], table.Moving[n], table.Online[n] = table.Targets[n], "", false, true
	}
	for _, n := range next {
		table.Moving[n] = true
	}
}

func (e *Engine) moveBatch(ctx context.Context, source, receiver handle, batch []int) error {
	recipe := source.cluster.Spec.Recipe.Partitions
	if recipe.Migrate == "" {
		// There is no data to carry, so the new owner need only be told.
		return e.tell(ctx, receiver, batch)
	}
	env := target(receiver).With("BERTH_PARTITIONS", alloc.FormatList(batch)).With("BERTH_MEMBERS", e.memberLines(source.Cluster))
	_, err := source.Hook(ctx, recipe.Migrate, env, cmp.Or(time.Duration(recipe.Timeout), time.Hour))
	return hookFailure("migrate", err)
}
