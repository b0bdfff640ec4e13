package engine

import (
	"context"
	"math"
	"sync/atomic"

	"github.com/berth-cli/berth/internal/node"
	"github.com/berth-cli/berth/internal/plan"
	"github.com/berth-cli/berth/state"
)

// Channels is how many to stripe each upload over. Several fill one long link.
// Many hosts fill it by themselves, and each channel costs a process there and buffers here.
func Channels(p *plan.Plan, parallel int) int {
	return max(1, min(4, 16/max(1, min(parallel, p.Count(plan.DoUpload)))))
}

func (e *Engine) upload(ctx context.Context, step *plan.Step) error {
	if step.Blob.OnHosts {
		return e.Node(step.Host).Download(ctx, step.Root, step.Blob.SHA256, step.Blob.Source)
	}
	archive := e.archives[step.Blob.SHA256]
	var sent atomic.Int64
	payload := node.Payload{Name: step.Blob.SHA256, SHA256: archive.SHA256, Data: archive.File, Size: archive.Size}
	return e.Node(step.Host).Upload(ctx, step.Root, payload, Channels(e.plan, e.Parallel), func(bytes int) {
		e.Watcher.Advanced(step, min(sent.Add(int64(bytes)), archive.Size), archive.Size)
	})
}

func (e *Engine) install(ctx context.Context, step *plan.Step) error {
	i := e.handle(step.Instance)
	if err := i.Install(ctx, e.layouts[step]); err != nil {
		return err
	}
	if i.role.Setup != "" {
		if _, err := i.Hook(ctx, i.role.Setup, nil, i.role.Patience()); err != nil {
			return hookFailure("setup", err)
		}
	}
	return e.edit(ctx, i.ID, func(i *state.Instance) { i.Phase, i.Applied = state.Installed, step.Write.Applied })
}

func (e *Engine) launch(ctx context.Context, step *plan.Step) error {
	if err := e.edit(ctx, step.Instance, func(i *state.Instance) { i.Wish, i.Launched = state.Run, true }); err != nil {
		return err
	}
	return e.handle(step.Instance).Launch(ctx)
}

func (e *Engine) await(ctx context.Context, step *plan.Step) error {
	i := e.handle(step.Instance)
	if err := i.Await(ctx, i.role.Patience()); err != nil {
		return err
	}
	return e.commit(ctx, func(f *state.Fleet) (change state.Change) {
		ready := f.Instances[i.ID]
		if ready.Failed {
			change.Meta = nextEpoch(f) // a return
		}
		ready.Serving, ready.Failed = true, false
		change.Instances = []state.Instance{ready}
		return change
	})
}

func (e *Engine) stop(ctx context.Context, step *plan.Step) error {
	return e.halt(ctx, step.Instance, step.ForNow)
}

func (e *Engine) halt(ctx context.Context, id string, forNow bool) error {
	err := e.edit(ctx, id, func(i *state.Instance) {
		if i.Serving = false; !forNow {
			i.Wish, i.Failed = state.Halt, false
		}
	})
	if err != nil {
		return err
	}
	return e.handle(id).Stop(ctx, forNow)
}

func (e *Engine) restart(ctx context.Context, step *plan.Step) error {
	if err := e.checkQuorum(ctx, step); err != nil {
		return err
	}
	if err := e.halt(ctx, step.Instance, true); err != nil {
		return err
	}
	return e.launch(ctx, step)
}

func (e *Engine) retire(ctx context.Context, step *plan.Step) error {
	return e.commit(ctx, func(f *state.Fleet) state.Change {
		i, meta := f.Instances[step.Instance], nextEpoch(f)
		i.Left, i.Wish, i.Serving = meta.Epoch, state.Halt, false
		return state.Change{Meta: meta, Instances: []state.Instance{i}}
	})
}

func (e *Engine) remove(ctx context.Context, step *plan.Step) error {
	if err := e.erase(ctx, e.handle(step.Instance).Instance, step.KeepData); err != nil {
		return err
	}
	return e.edit(ctx, step.Instance, func(i *state.Instance) { i.Phase, i.Member = state.Removed, false })
}

func (e *Engine) erase(ctx context.Context, i *node.Instance, keepData bool) error {
	left, err := i.Remove(ctx, keepData)
	if err != nil {
		return err
	}
	for _, line := range left {
		e.Watcher.Note(i.Host + ": " + line)
	}
	return nil
}

func (e *Engine) abandon(ctx context.Context, step *plan.Step) error {
	return e.edit(ctx, step.Instance, func(i *state.Instance) { i.Phase, i.Member, i.Abandoned = state.Removed, false, true })
}

// departed addresses an abandoned instance. No later run can have a use for it, so no serial is too old.
func (e *Engine) departed(step *plan.Step) (state.Departed, state.Cluster, *node.Instance) {
	gone := e.snapshot().Departed[step.Instance]
	cluster := state.Cluster{Name: gone.Cluster, UID: gone.UID, Serial: math.MaxInt32}
	return gone, cluster, e.Node(step.Host).Instance(cluster, state.Instance{ID: gone.ID, Host: step.Host, Root: gone.Root})
}

func (e *Engine) shun(ctx context.Context, step *plan.Step) error {
	_, _, i := e.departed(step)
	return i.Stop(ctx, false)
}

func (e *Engine) clear(ctx context.Context, step *plan.Step) error {
	gone, cluster, i := e.departed(step)
	if err := e.erase(ctx, i, false); err != nil {
		return err
	}
	e.copying.Lock()
	defer e.copying.Unlock()
	records := node.Records{Root: gone.Root, Cluster: state.ClusterCopy{Epoch: e.snapshot().Epoch, Cluster: cluster}, Gone: []string{gone.ID}, Tidy: true}
	if err := e.Node(step.Host).Record(ctx, records); err != nil {
		return err
	}
	gone.Abandoned, gone.Ports = false, nil
	return e.commit(ctx, func(*state.Fleet) state.Change { return state.Change{Departed: []state.Departed{gone}} })
}
