// Package engine runs a Plan: stage by stage, hosts side by side, with the
// intent committed first and each result as it comes. It prints nothing.
package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/berth-cli/berth/internal/failpoint"
	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/node"
	"github.com/berth-cli/berth/internal/pack"
	"github.com/berth-cli/berth/internal/plan"
	"github.com/berth-cli/berth/internal/secret"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/state"
)

// stepsPerHost bounds what one host is asked to do at once. Waiting does not count.
const stepsPerHost = 8

// Watcher is told how a run goes. Its methods are called from many goroutines.
type Watcher interface {
	Began(step *plan.Step)
	// Advanced gives a step's progress so far, in bytes or partitions.
	Advanced(step *plan.Step, done, total int64)
	Ended(step *plan.Step, err error)
	Note(text string)
}

// Engine runs one plan. The caller holds the locks of the state and the hosts.
type Engine struct {
	Store   *state.Store
	Node    func(host string) *node.Node
	Shelf   *pack.Shelf
	Vault   *secret.Vault
	Watcher Watcher
	// Parallel bounds the hosts that are at work at once.
	Parallel int
	Holder   state.Holder

	plan     *plan.Plan
	actions  map[plan.Action]action
	archives map[string]*pack.Archive
	layouts  map[*plan.Step]node.Layout
	// interrupt ends when no further step may begin. Those that have begun run on.
	interrupt context.Context
	// resumes means that an earlier run was cut short, and may have left something behind.
	resumes bool
	// claimed waits until the hosts have the intent.
	claimed func() error

	mu        sync.Mutex
	fleet     *state.Fleet
	operation state.Operation
	// copying keeps two writes of the hosts' records from overtaking each other.
	copying sync.Mutex
}

// RolloutError is the failure of a step after which a cluster's rollout should be undone.
type RolloutError struct {
	Cluster string
	error
}

func (r *RolloutError) Unwrap() error { return r.error }

// Run changes fleet as it goes. Once ctx ends, the steps that have begun run to their end and no other begins.
func (e *Engine) Run(ctx context.Context, fleet *state.Fleet, p *plan.Plan) error {
	e.plan, e.fleet, e.interrupt, e.actions = p, fleet, ctx, e.actionTable()
	e.resumes = slices.ContainsFunc(p.Clusters, func(name string) bool { return fleet.Clusters[name].Unfinished.Verb != "" })
	if err := e.prepare(ctx); err != nil {
		return err
	}
	work := context.WithoutCancel(ctx)
	if err := e.begin(work); err != nil {
		return err
	}
	// Only uploads go ahead without the claims, since they change no instance.
	intent := e.snapshot()
	e.claimed = sync.OnceValue(func() error { return e.copyRecords(work, p.Clusters, intent, false) })
	go func() { _ = e.claimed() }()
	var err error
	for first := 0; err == nil && first < len(p.Steps); {
		var stage []*plan.Step
		for n := first; n < len(p.Steps) && p.Steps[n].Stage == p.Steps[first].Stage; n++ {
			stage = append(stage, &p.Steps[n])
		}
		if first, err = first+len(stage), e.runStage(work, stage); err == nil && (stage[0].Action == plan.DoRetire || stage[0].Record != nil) {
			// What follows makes no sense without this decision, so a recovered state must know of it too.
			err = e.publish(work, stage[0].Cluster)
		}
	}
	return e.end(work, cmp.Or(e.claimed(), err))
}

// action is a step in two halves. Within a stage every first half is done
// before any second half begins, so that instances launch together before any is awaited.
type action struct {
	act, await func(context.Context, *plan.Step) error
}

func (e *Engine) actionTable() map[plan.Action]action {
	return map[plan.Action]action{
		plan.DoUpload:    {act: e.upload},
		plan.DoInstall:   {act: e.install},
		plan.DoStart:     {e.launch, e.await},
		plan.DoAwait:     {await: e.await},
		plan.DoStop:      {act: e.stop},
		plan.DoRestart:   {e.restart, e.await},
		plan.DoUpdate:    {e.update, e.awaitUpdate},
		plan.DoRevert:    {e.revert, e.awaitRevert},
		plan.DoBootstrap: {act: e.bootstrap},
		plan.DoJoin:      {act: e.join},
		plan.DoFollow:    {act: e.follow},
		plan.DoRetire:    {act: e.retire},
		plan.DoLeave:     {act: e.leave},
		plan.DoRemove:    {act: e.remove},
		plan.DoAbandon:   {act: e.abandon},
		plan.DoShun:      {act: e.shun},
		plan.DoClear:     {act: e.clear},
		plan.DoAssign:    {await: e.assign},
		plan.DoMigrate:   {act: e.migrate},
		plan.DoTable:     {act: e.setTable},
		plan.DoRecord:    {act: e.record},
	}
}

// stageRun collects the outcome of one stage. One host's failure does not stop the others.
type stageRun struct {
	*Engine
	guard   sync.Mutex
	errs    map[*plan.Step]error
	waiting []*plan.Step
}

func (e *Engine) runStage(ctx context.Context, stage []*plan.Step) error {
	run, byHost := &stageRun{Engine: e, errs: map[*plan.Step]error{}}, map[string][]*plan.Step{}
	for _, step := range stage {
		byHost[step.Host] = append(byHost[step.Host], step)
	}
	Each(words.Keys(byHost), e.Parallel, func(host string) { run.onHost(ctx, byHost[host]) })
	Each(run.waiting, 0, func(step *plan.Step) { run.finish(step, e.actions[step.Action].await(ctx, step)) })
	var errs []error
	for _, step := range stage {
		errs = append(errs, run.errs[step])
	}
	return errors.Join(append(errs, e.interrupt.Err())...)
}

func (r *stageRun) onHost(ctx context.Context, steps []*plan.Step) {
	for len(steps) > 0 && steps[0].Action == plan.DoUpload {
		if !r.act(ctx, steps[0]) {
			return
		}
		steps = steps[1:]
	}
	Each(steps, stepsPerHost, func(step *plan.Step) { r.act(ctx, step) })
}

func (r *stageRun) act(ctx context.Context, step *plan.Step) (ok bool) {
	if step.Action != plan.DoUpload && r.claimed() != nil || r.interrupt.Err() != nil {
		return false
	}
	failpoint.Reach("before " + string(step.Action))
	r.Watcher.Began(step)
	var err error
	todo := r.actions[step.Action]
	if todo.act != nil {
		err = todo.act(ctx, step)
	}
	if err != nil || todo.await == nil {
		r.finish(step, err)
		return err == nil
	}
	r.guard.Lock()
	defer r.guard.Unlock()
	r.waiting = append(r.waiting, step)
	return true
}

func (r *stageRun) finish(step *plan.Step, err error) {
	failpoint.Reach("after " + string(step.Action))
	r.Watcher.Ended(step, err)
	if err == nil {
		return
	}
	subject := step.Cluster
	if step.Instance != "" {
		subject = step.Instance + " on " + step.Host
	} else if step.Host != "" {
		subject = "to " + step.Host
	}
	// Something has changed by now, so even a refusal is a failure.
	err = fault.Fail("cannot %s %s: %w", step.Action, subject, err)
	if step.Rollout {
		err = &RolloutError{step.Cluster, err}
	}
	r.guard.Lock()
	defer r.guard.Unlock()
	r.errs[step] = err
}

// Each does something for all items, at most limit at a time, or all at once if limit is 0.
func Each[T any](items []T, limit int, do func(T)) {
	var group errgroup.Group
	if limit > 0 {
		group.SetLimit(limit)
	}
	for _, item := range items {
		group.Go(func() error { do(item); return nil })
	}
	_ = group.Wait()
}

// EachHost is Each for work that can fail. Its error names the hosts, in order.
func EachHost(hosts []string, limit int, do func(host string) error) error {
	errs := make([]error, len(hosts))
	Each(hosts, limit, func(host string) {
		if err := do(host); err != nil {
			errs[slices.Index(hosts, host)] = fmt.Errorf("%s: %w", host, err)
		}
	})
	return errors.Join(errs...)
}
