package engine

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/berth-cli/berth/alloc"
	"github.com/berth-cli/berth/internal/model"
	"github.com/berth-cli/berth/internal/node"
	"github.com/berth-cli/berth/internal/plan"
)

// commitTable commits a change of the table, and then gives it to every host.
func (e *Engine) commitTable(ctx context.Context, cluster string, event model.Event) error {
	e.copying.Lock()
	defer e.copying.Unlock()
	if err := e.commit(ctx, event, model.Copying{Cluster: cluster}); err != nil {
		return err
	}
	return e.copyRecords(ctx, []string{cluster}, e.Ledger.Snapshot())
}

func (e *Engine) setTable(ctx context.Context, step *plan.Step) error {
	return e.commitTable(ctx, step.Cluster, step.Event)
}

func (e *Engine) assign(ctx context.Context, step *plan.Step) error {
	if err := e.tell(ctx, e.handle(step.Instance), step.Partitions); err != nil {
		return err
	}
	return e.commitTable(ctx, step.Cluster, model.Assigned{Cluster: step.Cluster, Partitions: step.PartitionList()})
}

// tell runs an owner's assign command, until it succeeds or the owner has failed.
func (e *Engine) tell(ctx context.Context, owner handle, partitions string) error {
	hopeless := func(ctx context.Context) error {
		if owner.Failed {
			return errors.New("its assign command failed, and it is marked failed")
		}
		return owner.CheckAlive(ctx)
	}
	command := owner.cluster.Spec().Recipe.Partitions.Assign
	env := node.Env{}.With("BERTH_PARTITIONS", partitions)
	return e.insist(ctx, hook{name: "assign", command: command, on: owner, env: env, hopeless: hopeless})
}

func (e *Engine) follow(ctx context.Context, step *plan.Step) error {
	i, leader := e.handle(step.Instance), e.handle(step.Target)
	follow := hook{name: "follow", command: i.role.Follow, on: i, env: leader.asTarget(), hopeless: i.CheckAlive}
	if err := e.insist(ctx, follow); err != nil {
		return err
	}
	return e.commitAndTell(ctx, i.ID, model.Followed{ID: i.ID, Leader: leader.ID})
}

// promote has a replica take its lost leader's place. Without a command for that, it is only told what it owns.
func (e *Engine) promote(ctx context.Context, step *plan.Step) error {
	heir, lost := e.handle(step.Instance), e.handle(step.Target)
	var err error
	if heir.role.Promote == "" {
		err = e.tell(ctx, heir, step.Partitions)
	} else {
		env := lost.asTarget().With("BERTH_PARTITIONS", step.Partitions)
		err = e.insist(ctx, hook{name: "promote", command: heir.role.Promote, on: heir, env: env, hopeless: heir.CheckAlive})
	}
	if err != nil {
		return err
	}
	return e.commitTable(ctx, step.Cluster, step.Event)
}

// migrate moves a batch at a time. The commit that ends one batch begins the next.
func (e *Engine) migrate(ctx context.Context, step *plan.Step) error {
	source, receiver := e.handle(step.Instance), e.handle(step.Target)
	sharding, all := source.cluster.Spec().Recipe.Partitions, step.PartitionList()
	var moved []int
	done := 0
	advance := func(next []int) error {
		err := e.commitTable(ctx, step.Cluster, model.Moved{Cluster: step.Cluster, Done: moved, Next: next})
		done += len(moved)
		e.Watcher.Advanced(step, int64(done), int64(len(all)))
		return err
	}
	for batch := range slices.Chunk(all, cmp.Or(sharding.Batch, max(1, sharding.Count/32))) {
		if e.interrupt.Err() != nil {
			break
		}
		if err := advance(batch); err != nil {
			return err
		}
		if err := e.moveBatch(ctx, source, receiver, alloc.FormatList(batch)); err != nil {
			return err
		}
		moved = batch
	}
	return cmp.Or(advance(nil), e.interrupt.Err())
}

func (e *Engine) moveBatch(ctx context.Context, source, receiver handle, batch string) error {
	sharding := source.cluster.Spec().Recipe.Partitions
	if sharding.Migrate == "" {
		// There is no data to carry, so the new owner need only be told.
		return e.tell(ctx, receiver, batch)
	}
	env := receiver.asTarget().With("BERTH_PARTITIONS", batch).With("BERTH_MEMBERS", e.memberLines(source.Cluster))
	_, err := source.Hook(ctx, sharding.Migrate, env, cmp.Or(time.Duration(sharding.Timeout), time.Hour))
	return hookFailure("migrate", err)
}
