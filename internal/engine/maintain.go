package engine

import (
	"context"

	"github.com/berth-cli/berth/internal/model"
	"github.com/berth-cli/berth/internal/node"
	"github.com/berth-cli/berth/internal/plan"
	"github.com/berth-cli/berth/state"
)

func (e *Engine) maintenance() (open state.Maintenance) {
	e.Ledger.read(func(f *model.Fleet) { open = f.Maintenance })
	return open
}

// command runs a maintenance's script, or waits for the one that an earlier run has begun.
func (e *Engine) command(ctx context.Context, step *plan.Step) error {
	job := node.Job{Root: step.Root, ID: e.maintenance().ID, Script: step.Upkeep.Script, Limit: step.Upkeep.Limit}
	job.Printed = func(line string) { e.Watcher.Printed(step, e.Vault.Hide(line)) }
	job.Waiting = func(what string) { e.Watcher.Waiting(step, what) }
	if err := e.Node(step.Host).RunJob(ctx, job); err != nil {
		return err
	}
	return e.commit(ctx, step.Event)
}

// reboot records which boot it is to end before it does, so that no host reboots twice.
func (e *Engine) reboot(ctx context.Context, step *plan.Step) (err error) {
	host, boot := e.Node(step.Host), e.maintenance().Hosts[step.Host].Boot
	if boot == "" {
		if boot, err = host.Boot(ctx); err != nil {
			return err
		}
	}
	began := model.TurnAdvanced{Host: step.Host, Turn: state.Turn{Phase: state.TurnRebooting, Boot: boot}}
	if err := e.commit(ctx, began); err != nil {
		return err
	}
	flushing := func(why string) { e.Watcher.Waiting(step, step.Host+": "+why) }
	if err := host.Flush(e.interrupt, boot, step.Upkeep.BootLimit, flushing); err != nil {
		return err
	}
	if err := host.Reboot(ctx, boot); err != nil {
		return err
	}
	waiting := func(why string) { e.Watcher.Waiting(step, step.Host+" to come back: "+why) }
	if err := host.AwaitBoot(e.interrupt, boot, step.Upkeep.BootLimit, waiting); err != nil {
		return err
	}
	return e.commit(ctx, step.Event)
}
