package operate

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/berth-cli/berth/internal/engine"
	"github.com/berth-cli/berth/internal/facts"
	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/plan"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/state"
)

// lockGrace lets a host notice that the run which held its lock has just ended.
const lockGrace = 2 * time.Second

// Outcome is a plan, and what it was made from.
type Outcome struct {
	*plan.Plan
	Input plan.Input
}

// Unmet is the error for the hosts that the plan had to skip.
func (o Outcome) Unmet() error {
	if err := plan.Unreached(o.Skipped, o.Input.Seen); err != nil {
		return fault.Fail("%w", err)
	}
	return nil
}

// Run says how a change is to be made.
type Run struct {
	LockWait time.Duration
	// Approve sees the final plan, with every lock held, and may refuse it.
	Approve func(Outcome) error
	Watcher engine.Watcher
	// Saved, if set, is the plan to run, and stands in for the goal.
	Saved *Saved
}

// Plan is a dry run: it takes no lock, and never reaches the engine.
func (s *Session) Plan(ctx context.Context, goal plan.Goal, saved *Saved) (Outcome, error) {
	fleet, err := s.Fleet(ctx)
	if err != nil {
		return Outcome{}, err
	}
	if saved != nil {
		goal, err = s.resume(saved, fleet)
	} else {
		goal, err = s.complete(goal, fleet)
	}
	if err != nil {
		return Outcome{}, err
	}
	in, err := s.gather(ctx, goal, fleet, saved != nil)
	if err != nil {
		return Outcome{}, err
	}
	made, err := plan.Make(in)
	if err != nil {
		return Outcome{}, err
	}
	return Outcome{made, in}, cmp.Or(saved.check(made), s.verifyUploads(made))
}

// verifyUploads lets a dry run, too, refuse a package that is gone from this machine.
func (s *Session) verifyUploads(made *plan.Plan) error {
	verified := map[string]bool{}
	for _, step := range made.Steps {
		if step.Action != plan.DoUpload || verified[step.SHA256] {
			continue
		}
		if err := s.shelf.Verify(step.Blob); err != nil {
			return err
		}
		verified[step.SHA256] = true
	}
	return nil
}

// Change meets a goal.
func (s *Session) Change(ctx context.Context, goal plan.Goal, run Run) (Outcome, error) {
	holder, deadline := s.holder(), time.Now().Add(run.LockWait)
	unlock, err := s.Store.Lock(ctx, holder, run.LockWait)
	if err != nil {
		return Outcome{}, err
	}
	defer unlock()
	defer s.unlockHosts()
	outcome, err := s.Plan(ctx, goal, run.Saved)
	if err != nil || !outcome.Changes {
		return outcome, err
	}
	s.expectUploads(outcome.Plan)
	if outcome, err = s.lockAndPlan(ctx, outcome, holder, deadline); err != nil {
		return outcome, err
	}
	if err := run.Saved.check(outcome.Plan); err != nil || !outcome.Changes {
		return outcome, err
	}
	if err := cmp.Or(run.Approve(outcome), ctx.Err()); err != nil {
		return outcome, err
	}
	if outcome.Destroys() {
		if err := s.backUp(ctx); err != nil {
			return outcome, err
		}
	}
	err = s.engine(run, holder).Run(ctx, outcome.Input.Fleet.Clone(), outcome.Plan)
	if fault.CodeOf(err) == fault.Failed {
		err = s.mend(ctx, outcome, run, holder, err)
	}
	return outcome, err
}

// expectUploads lets the first uploads' channels open while the hosts are locked.
func (s *Session) expectUploads(made *plan.Plan) {
	channels := engine.Channels(made, s.Parallel)
	for _, step := range made.Steps[:min(len(made.Steps), s.Parallel)] {
		if step.Action == plan.DoUpload && !step.Blob.OnHosts {
			s.node(step.Host).Expect(step.Bytes, channels)
		}
	}
}

func (s *Session) engine(run Run, holder state.Holder) *engine.Engine {
	return &engine.Engine{Store: s.Store, Node: s.node, Shelf: s.shelf, Vault: &s.Vault, Watcher: run.Watcher, Parallel: s.Parallel, Holder: holder}
}

// lockAndPlan locks the hosts that the plan needs. If another run has been on one
// since it was observed, or the wait was long, it observes and plans again, until the plan needs no host that is not locked.
func (s *Session) lockAndPlan(ctx context.Context, outcome Outcome, holder state.Holder, deadline time.Time) (Outcome, error) {
	locked := map[string][]string{}
	for {
		more := false
		for host, roots := range outcome.Roots {
			all := words.Unique(locked[host], roots)
			more, locked[host] = more || len(all) > len(locked[host]), all
		}
		if !more {
			return outcome, nil
		}
		in, began := outcome.Input, time.Now()
		if err := s.lockHosts(ctx, locked, in.Seen, holder, deadline); err != nil {
			return outcome, err
		}
		scope := plan.ScopeOf(in.Goal, in.Fleet)
		maps.DeleteFunc(scope.Hosts, func(host string, _ []string) bool {
			return locked[host] == nil || time.Since(began) < lockGrace && s.node(host).Undisturbed()
		})
		if len(scope.Hosts) == 0 {
			return outcome, nil
		}
		maps.Copy(in.Seen, s.look(ctx, in.Goal, in.Fleet, scope))
		made, err := plan.Make(in)
		if err := cmp.Or(ctx.Err(), err); err != nil {
			return outcome, err
		}
		outcome.Plan = made
	}
}

// lockHosts first tries all at once. If one is taken it lets go of all, and
// queues for them in an order that every run shares, so that no two wait for each other.
func (s *Session) lockHosts(ctx context.Context, roots map[string][]string, seen map[string]*facts.Host, holder state.Holder, deadline time.Time) error {
	data, err := json.Marshal(holder)
	if err != nil {
		return err
	}
	hosts := words.Keys(roots)
	slices.SortStableFunc(hosts, func(a, b string) int {
		return cmp.Or(cmp.Compare(seen[a].Machine, seen[b].Machine), cmp.Compare(roots[a][0], roots[b][0]))
	})
	s.unlockHosts()
	errs := make([]error, len(hosts))
	engine.Each(hosts, s.Parallel, func(host string) { errs[slices.Index(hosts, host)] = s.node(host).Lock(ctx, roots[host], data) })
	if err := errors.Join(errs...); fault.CodeOf(err) != fault.Locked {
		return err
	}
	s.unlockHosts()
	if soonest := time.Now().Add(lockGrace); deadline.Before(soonest) {
		deadline = soonest
	}
	for _, host := range hosts {
		for err = s.node(host).Lock(ctx, roots[host], data); fault.CodeOf(err) == fault.Locked && time.Now().Before(deadline); {
			time.Sleep(50*time.Millisecond + rand.N(200*time.Millisecond))
			err = s.node(host).Lock(ctx, roots[host], data)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Session) unlockHosts() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, n := range s.nodes {
		n.Unlock()
	}
}

// mend follows a failure. It undoes the rollout that failed, if one did, and
// points the clusters that use the changed ones at what is serving now.
func (s *Session) mend(ctx context.Context, failed Outcome, run Run, holder state.Holder, failure error) error {
	goal := plan.Goal{Verb: plan.Mend, Clusters: failed.Clusters, Hosts: failed.Input.Goal.Hosts, Force: failed.Input.Goal.Force}
	if rollout := (*engine.RolloutError)(nil); errors.As(failure, &rollout) {
		goal.Revert = rollout.Cluster
		run.Watcher.Note("rolling " + goal.Revert + " back")
	}
	err := s.tryMend(ctx, goal, failed, run, holder)
	switch {
	case goal.Revert == "" && err != nil:
		return fault.Fail("%w\nand the clusters that use it could not be brought up to date: %w", failure, err)
	case goal.Revert == "":
		return failure
	case err != nil:
		return fault.Fail("%w\nand %s could not be rolled back: %w", failure, goal.Revert, err).
			WithHint("`berth status %s` shows how it stands; `berth rollback %[1]s` goes back, and `berth apply` forward", goal.Revert)
	}
	return fault.Fail("%w", failure).WithHint("%s is rolled back to what it ran before. Mend the cause, and run the same command again", goal.Revert)
}

func (s *Session) tryMend(ctx context.Context, goal plan.Goal, failed Outcome, run Run, holder state.Holder) error {
	fleet, err := s.Store.Load(ctx)
	if err != nil {
		return err
	}
	scope := plan.ScopeOf(goal, fleet)
	if goal.Revert == "" && !slices.ContainsFunc(scope.Clusters, func(name string) bool { return len(fleet.Clusters[name].Spec.Uses) > 0 }) {
		return nil
	}
	maps.DeleteFunc(scope.Hosts, func(host string, _ []string) bool { return failed.Roots[host] == nil })
	made, err := plan.Make(plan.Input{Goal: goal, Fleet: fleet, Seen: s.look(ctx, goal, fleet, scope)})
	if err != nil || !made.Changes {
		return err
	}
	for host := range made.Roots {
		if failed.Roots[host] == nil {
			return fmt.Errorf("%s is not locked by this run", host)
		}
	}
	return s.engine(run, holder).Run(ctx, fleet, made)
}
