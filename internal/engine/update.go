package engine

import (
	"context"
	"slices"

	"github.com/berth-cli/berth/internal/node"
	"github.com/berth-cli/berth/internal/plan"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/state"
)

// update lays the new version out and validates it while the old one still runs.
func (e *Engine) update(ctx context.Context, step *plan.Step) error {
	i := e.handle(step.Instance)
	if err := i.Prepare(ctx, e.layouts[step], step.Write.NewApp); err != nil {
		return err
	}
	if err := e.checkQuorum(ctx, step); err != nil {
		return err
	}
	swap := swapOf(i.Applied, step.Write)
	if step.Rollout {
		swap.Tag = i.cluster.Rollout.Tag
	}
	err := e.editBoth(ctx, i.ID, func(i *state.Instance) {
		i.Dirty, i.DirtyApp = true, i.DirtyApp || swap.NewApp
		i.Serving = i.Serving && step.Then != plan.ThenRestart
		if step.Rollout && i.Before == nil {
			i.Before, i.Reloaded = new(i.Applied), true
		}
		i.Reloaded = i.Reloaded && step.Then == plan.ThenReload
	})
	if err != nil {
		return err
	}
	return e.around(ctx, step, func() error { return i.Switch(ctx, swap) })
}

// swapOf names the old files too, so that those which the new version lacks are removed.
func swapOf(old state.Applied, write *plan.Write) node.Swap {
	paths := slices.Concat(words.Keys(old.Files), words.Keys(write.Applied.Files))
	if write.NewApp {
		paths = slices.Concat(paths, old.ExtraFiles, write.Applied.ExtraFiles)
	}
	// A file that has passed to the service is no longer berth's to remove.
	paths = slices.DeleteFunc(paths, func(path string) bool { return write.Spec.Recipe.Role(write.View.Role).Once[path] != "" })
	return node.Swap{NewApp: write.NewApp, Paths: words.Unique(paths), Once: words.Keys(write.Applied.Once)}
}

// around changes an instance's files, with the restart or reload that the step asks for.
func (e *Engine) around(ctx context.Context, step *plan.Step, change func() error) error {
	i := e.handle(step.Instance)
	if step.Then == plan.ThenRestart {
		if err := e.halt(ctx, i.ID, true); err != nil {
			return err
		}
	}
	if err := change(); err != nil {
		return err
	}
	switch step.Then {
	case plan.ThenRestart:
		return e.launch(ctx, step)
	case plan.ThenReload:
		return hookFailure("reload", i.Reload(ctx, i.role.Reload, i.role.Patience()))
	}
	return nil
}

func (e *Engine) awaitUpdate(ctx context.Context, step *plan.Step) error {
	return e.settle(ctx, step, func(i *state.Instance) { i.Applied = step.Write.Applied })
}

// settle records new files as applied, once the instance is ready with them.
func (e *Engine) settle(ctx context.Context, step *plan.Step, change func(*state.Instance)) error {
	if step.Then != "" {
		if err := e.await(ctx, step); err != nil {
			return err
		}
	}
	return e.editBoth(ctx, step.Instance, func(i *state.Instance) {
		change(i)
		i.Dirty, i.DirtyApp = false, false
	})
}

func (e *Engine) revert(ctx context.Context, step *plan.Step) error {
	if err := e.checkQuorum(ctx, step); err != nil {
		return err
	}
	err := e.editBoth(ctx, step.Instance, func(i *state.Instance) { i.Dirty, i.DirtyApp = true, i.DirtyApp || step.Then != plan.ThenReload })
	if err != nil {
		return err
	}
	i := e.handle(step.Instance)
	if step.Then == "" {
		// It should not be running, but a failed start may have left it so.
		if err := i.Stop(ctx, true); err != nil {
			return err
		}
	}
	return e.around(ctx, step, func() error { return i.Undo(ctx, i.cluster.Rollout.Tag) })
}

func (e *Engine) awaitRevert(ctx context.Context, step *plan.Step) error {
	return e.settle(ctx, step, func(i *state.Instance) { i.Applied, i.Before, i.Reloaded = *i.Before, nil, false })
}
