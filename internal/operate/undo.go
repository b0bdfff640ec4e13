package operate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/berth-cli/berth/internal/engine"
	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/model"
	"github.com/berth-cli/berth/internal/node"
	"github.com/berth-cli/berth/internal/plan"
)

// undo follows a failure, with a second plan. That takes back the rollout or the removal that failed, if one did,
// and points the clusters that use the changed ones at what is serving now. It gives the error to report.
func (s *Session) undo(ctx context.Context, failed Outcome, run Run, failure error) error {
	goal := undoGoal(failed, failure)
	cluster := goal.Undo.Rollout
	if cluster != "" {
		run.Watcher.Note("rolling " + cluster + " back")
	}
	err := s.planAndUndo(ctx, goal, failed, run)
	switch {
	case cluster != "" && err == nil:
		hint := cluster + " is rolled back to what it ran before. Fix the cause, and run the same command again"
		return fault.Fail("%w", failure).WithHint("%s", hint+s.cureForDown(ctx, failed, cluster))
	case cluster != "":
		failure = fault.Fail("%w\nand %s could not be rolled back: %w", failure, cluster, err)
	case err != nil && goal.Undo.Removal != "":
		failure = fault.Fail("%w\nand the removal could not be called off: %w", failure, err)
	case err != nil:
		failure = fault.Fail("%w\nand the clusters that use it could not be brought up to date: %w", failure, err)
	}
	return s.withWayOut(ctx, failed, failure)
}

func undoGoal(failed Outcome, failure error) plan.Goal {
	asked := failed.Input.Goal
	goal := plan.Goal{Verb: model.Undoing, Hosts: asked.Hosts, Force: asked.Force, Command: asked.Command}
	for _, touched := range failed.Touched {
		if touched.Verb != model.Refreshing {
			goal.Clusters = append(goal.Clusters, touched.Name)
		}
	}
	var step *engine.StepError
	switch {
	case !errors.As(failure, &step):
	case step.Step.Rollout:
		goal.Undo.Rollout = step.Step.Cluster
		goal.Clusters = append(goal.Clusters, step.Step.Cluster)
	case step.Step.Action == plan.DoLeave:
		goal.Undo.Removal = step.Step.Cluster
	}
	return goal
}

func (s *Session) planAndUndo(ctx context.Context, goal plan.Goal, failed Outcome, run Run) error {
	fleet, err := s.load(ctx)
	if err != nil {
		return err
	}
	scope := plan.ScopeOf(goal, fleet)
	usesAnother := func(name string) bool { return len(fleet.Clusters[name].Spec().Uses) > 0 }
	if goal.Undo == (plan.Undo{}) && !slices.ContainsFunc(scope.Clusters, usesAnother) {
		return nil
	}
	maps.DeleteFunc(scope.Hosts, func(host string, _ []string) bool { return failed.Roots[host] == nil })
	made, err := plan.Make(plan.Input{Goal: goal, Fleet: fleet, Seen: s.look(ctx, goal, fleet, scope)})
	if err != nil {
		return err
	}
	for host := range made.Roots {
		if failed.Roots[host] == nil {
			return fmt.Errorf("%s is not locked by this run", host)
		}
	}
	if made.Changes {
		err = s.carryOut(ctx, fleet, made, run)
	}
	return errors.Join(err, made.Shortfall)
}

// withWayOut gives a failure the commands that help from the state that it has left.
func (s *Session) withWayOut(ctx context.Context, failed Outcome, failure error) error {
	fleet, err := s.load(ctx)
	var step *engine.StepError
	if err != nil || !errors.As(failure, &step) {
		return failure
	}
	// The step may have been on a cluster that only uses the one which is unfinished.
	name := step.Step.Cluster
	for _, other := range failed.Clusters() {
		if fleet.Clusters[name].Operation == nil {
			name = other
		}
	}
	hint := cmp.Or(fault.HintOf(failure), waysOut(fleet, name))
	return fault.Fail("%w", failure).WithHint("%s", hint+s.cureForDown(ctx, failed, step.Step.Cluster))
}

func waysOut(fleet *model.Fleet, name string) string {
	next, abort := plan.NextCommand(fleet, name), "berth abort "+name
	switch {
	case next == "":
		return "nothing is left half done. Fix the cause, and run the same command again"
	case next == abort || !plan.CanAbort(fleet, name):
		return fmt.Sprintf("once the cause is fixed, `%s` goes on", next)
	}
	return fmt.Sprintf("once the cause is fixed, `%s` goes on. `%s` calls it off", next, abort)
}

// cureForDown looks at a cluster once more. It gives a sentence to add to a hint, or "".
func (s *Session) cureForDown(ctx context.Context, failed Outcome, name string) string {
	fleet, err := s.load(ctx)
	if err != nil {
		return ""
	}
	scope := scopeOf(fleet, []string{name})
	// A host that did not answer before would only be waited for again.
	maps.DeleteFunc(scope.Hosts, func(host string, _ []string) bool { return failed.Roots[host] == nil })
	cure := plan.CureForDown(plan.Input{Fleet: fleet, Seen: s.observe(ctx, scope, node.Query{})}, name)
	if cure == "" {
		return ""
	}
	return ". " + cure
}
