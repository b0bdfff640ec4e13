package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/cenkalti/backoff/v5"

	"github.com/berth-cli/berth/internal/node"
	"github.com/berth-cli/berth/internal/plan"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/state"
)

// quorumPatience is how long a peer may take to be ready again, as after an election.
const quorumPatience = 15 * time.Second

func hookFailure(name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("the recipe's %s command failed: %w", name, err)
}

// insist repeats a command of the recipe, with backoff and jitter, for as long
// as the role's patience lasts. hopeless may end that sooner.
func (e *Engine) insist(ctx context.Context, on handle, name, command string, env node.Env, hopeless func() error) error {
	if command == "" {
		return nil
	}
	env = env.With("BERTH_MEMBERS", e.memberLines(on.Cluster))
	pause := &backoff.ExponentialBackOff{InitialInterval: 200 * time.Millisecond, RandomizationFactor: 0.3, Multiplier: 1.6, MaxInterval: 4 * time.Second}
	_, err := backoff.Retry(e.interrupt, func() (string, error) {
		output, err := on.Hook(ctx, command, env, on.role.Patience())
		if failure := (*node.Failure)(nil); err != nil && !errors.As(err, &failure) {
			return "", backoff.Permanent(err)
		} else if err != nil && hopeless != nil {
			if reason := hopeless(); reason != nil {
				return "", backoff.Permanent(reason)
			}
		}
		return output, hookFailure(name, err)
	}, backoff.WithBackOff(pause), backoff.WithMaxElapsedTime(on.role.Patience()))
	return err
}

// memberLines has a line for each member: id, role, index, address, then name=port for each port.
func (e *Engine) memberLines(cluster string) string {
	var lines []string
	for _, i := range e.snapshot().Members(cluster) {
		if !i.Member || i.Left != 0 || i.Phase != state.Installed {
			continue
		}
		line := fmt.Sprintf("%s %s %d %s", i.ID, i.Role, i.Index, i.Address)
		for _, name := range words.Keys(i.Ports) {
			line += fmt.Sprintf(" %s=%d", name, i.Ports[name])
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, "\n")
}

func target(i handle) node.Env { return node.Env{}.Describe("BERTH_TARGET_", i.Instance.Instance) }

func (e *Engine) bootstrap(ctx context.Context, step *plan.Step) error {
	i := e.handle(step.Instance)
	if err := e.insist(ctx, i, "bootstrap", i.role.Bootstrap, nil, func() error { return i.CheckAlive(ctx) }); err != nil {
		return err
	}
	return e.commit(ctx, func(f *state.Fleet) state.Change {
		cluster := f.Clusters[i.Cluster]
		cluster.Bootstrapped = append(slices.Clone(cluster.Bootstrapped), i.Role)
		return state.Change{Clusters: []state.Cluster{cluster}}
	})
}

// join leaves the instance either a ready member, or pending again with its id and ports.
func (e *Engine) join(ctx context.Context, step *plan.Step) error {
	err := e.tryJoin(ctx, step)
	if err == nil || e.interrupt.Err() != nil {
		return err
	}
	if undoing := e.undoJoin(ctx, step); undoing != nil {
		return fmt.Errorf("%w\nand the join could not be undone: %w", err, undoing)
	}
	e.Watcher.Note("the join of " + step.Instance + " is undone")
	return err
}

func (e *Engine) tryJoin(ctx context.Context, step *plan.Step) error {
	i, peer := e.handle(step.Instance), e.handle(step.Peer)
	if step.Write != nil {
		if err := e.update(ctx, step); err != nil {
			return err
		}
		if err := e.awaitUpdate(ctx, step); err != nil {
			return err
		}
	}
	if err := e.editBoth(ctx, i.ID, func(i *state.Instance) { i.Joining = true }); err != nil {
		return err
	}
	if err := e.insist(ctx, peer, "before_join", i.role.BeforeJoin, target(i), nil); err != nil {
		return err
	}
	if err := e.launch(ctx, step); err != nil {
		return err
	}
	if err := e.insist(ctx, peer, "after_join", i.role.AfterJoin, target(i), func() error { return i.CheckAlive(ctx) }); err != nil {
		return err
	}
	if err := i.Await(ctx, i.role.Patience()); err != nil {
		return err
	}
	return e.editBoth(ctx, i.ID, func(i *state.Instance) { i.Joining, i.Member, i.Serving = false, true, true })
}

func (e *Engine) undoJoin(ctx context.Context, step *plan.Step) error {
	i := e.handle(step.Instance)
	if err := e.insist(ctx, e.handle(step.Peer), "leave", i.role.Leave, target(i), nil); err != nil {
		return err
	}
	// Its data, if it has any, is that of a member which the service has just forgotten.
	if err := e.erase(ctx, i.Instance, false); err != nil {
		return err
	}
	return e.editBoth(ctx, i.ID, func(i *state.Instance) {
		i.Phase, i.Wish, i.Applied = state.Pending, "", state.Applied{}
		i.Adding, i.Joining, i.Launched, i.Dirty, i.DirtyApp = true, false, false, false, false
	})
}

func (e *Engine) leave(ctx context.Context, step *plan.Step) error {
	if err := e.checkQuorum(ctx, step); err != nil {
		return err
	}
	i := e.handle(step.Instance)
	if err := e.insist(ctx, e.handle(step.Peer), "leave", i.role.Leave, target(i), nil); err != nil {
		return err
	}
	return e.edit(ctx, i.ID, func(i *state.Instance) { i.Member, i.Joining = false, false })
}

func (e *Engine) follow(ctx context.Context, step *plan.Step) error {
	i := e.handle(step.Instance)
	if err := e.insist(ctx, i, "follow", i.role.Follow, target(e.handle(step.Target)), func() error { return i.CheckAlive(ctx) }); err != nil {
		return err
	}
	return e.edit(ctx, i.ID, func(i *state.Instance) { i.Follows = step.Target })
}

// checkQuorum counts again just before a member goes down: one may have died since the plan was made.
func (e *Engine) checkQuorum(ctx context.Context, step *plan.Step) error {
	if !step.Guard {
		return nil
	}
	fleet := e.snapshot()
	voters := plan.Voters(fleet.Members(step.Cluster), step.Role)
	size := len(voters)
	if step.Action == plan.DoLeave {
		size--
	}
	others := slices.DeleteFunc(slices.Clone(voters), func(i state.Instance) bool { return i.ID == step.Instance })
	_, err := backoff.Retry(e.interrupt, func() (bool, error) {
		return true, plan.Majority([]state.Instance{fleet.Instances[step.Instance]}, e.notReady(ctx, others), len(voters), size)
	}, backoff.WithBackOff(backoff.NewConstantBackOff(500*time.Millisecond)), backoff.WithMaxElapsedTime(quorumPatience))
	return err
}

func (e *Engine) notReady(ctx context.Context, all []state.Instance) []state.Instance {
	var ready sync.Map
	Each(all, e.Parallel, func(i state.Instance) {
		if e.plan.Roots[i.Host] != nil {
			seen := e.Node(i.Host).Observe(ctx, node.Query{Roots: []string{i.Root}, Clusters: []string{i.Cluster}})
			ready.Store(i.ID, seen.Instances[i.ID].Ready)
		}
	})
	return slices.DeleteFunc(slices.Clone(all), func(i state.Instance) bool {
		answer, _ := ready.Load(i.ID)
		return answer == true
	})
}
