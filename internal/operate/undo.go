package operate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/berth-cli/berth/internal/engine"
	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/model"
	"github.com/berth-cli/berth/internal/node"
	"github.com/berth-cli/berth/internal/plan"
)

// undo follows a failure, with a second plan. That takes back the rollout or the removal that failed, if one did,
// and points the clusters that use the changed ones at what is serving now. It gives the error to report.
func (s *Session) undo(ctx context.Context, failed Outcome, run Run, failure error) error {
	fleet, err := s.load(ctx)
	if err != nil {
		return failure
	}
	goal, hint := undoGoal(failed, failure), ""
	switch cluster := goal.Undo.Rollout; {
	case cluster == "":
	case isPause(failure):
		// It is closed if it has changed nothing, and otherwise left where it is.
		if fleet.Of(cluster).Any(func(i model.Instance) bool { return i.Kept != nil }) {
			goal.Undo.Rollout = ""
		}
	case plan.NoWayBack(fleet, cluster) != "":
		goal.Undo.Rollout = ""
		hint, failure = halted(fleet, cluster, failure)
	default:
		run.Watcher.Note("rolling " + cluster + " back")
	}
	err = s.planAndUndo(ctx, goal, failed, run)
	switch cluster := goal.Undo.Rollout; {
	case len(goal.Undo.Forward) > 0:
		hint, failure = wentForward(goal, failure, err)
	case cluster != "" && err == nil:
		hint = s.rolledBack(ctx, cluster) + ". Fix the cause, and run the same command again"
	case cluster != "":
		pause := hintOfPause(failure)
		failure = fault.Fail("%w\nand %s could not be rolled back: %w", failure, cluster, err)
		goal.Undo = failedReverts(failed, err)
		if len(goal.Undo.Forward) > 0 {
			hint, failure = wentForward(goal, failure, s.planAndUndo(ctx, goal, failed, run))
		}
		if hint != "" && pause != "" {
			hint += ". " + pause // or the next try would be refused again
		}
	case err != nil && goal.Undo.Removal != "":
		failure = fault.Fail("%w\nand the removal could not be called off: %w", failure, err)
	case err != nil && len(goal.Undo.Unpark) > 0:
		failure = fault.Fail("%w\nand what was stopped could not be started again: %w", failure, err)
	case err != nil:
		failure = fault.Fail("%w\nand the clusters that use it could not be brought up to date: %w", failure, err)
	}
	return s.withHints(ctx, failed, failure, cmp.Or(hint, fault.HintOf(failure)))
}

// halted describes a one-way rollout that has failed.
func halted(fleet *model.Fleet, name string, failure error) (hint string, _ error) {
	cluster := fleet.Clusters[name]
	text := fmt.Sprintf("%s is not rolled back, since %s", name, plan.NoWayBack(fleet, name))
	old := cluster.Origin().Package.SHA256
	isUpgraded := func(i model.Instance) bool { return i.Launched && !slices.Contains(i.Packages(), old) }
	members := fleet.Of(name).In(model.Member)
	if upgraded := members.Where(isUpgraded); len(upgraded) > 0 {
		text += ". Upgraded, and left so: " + strings.Join(upgraded.IDs(), ", ")
	}
	culprit := culpritOf(failure).Instance
	if len(members.OfRole(fleet.Instances[culprit].Role)) < 2 {
		culprit = ""
	}
	return plan.WaysOn(name, culprit), fault.Fail("%w\n%s", failure, text)
}

// wentForward describes a way back that has failed. err is how putting its instances forward again has ended.
func wentForward(goal plan.Goal, failure, err error) (hint string, _ error) {
	ids := strings.Join(goal.Undo.Forward, ", ")
	if err != nil {
		return "", fault.Fail("%w\nand %s could not be put forward again: %w", failure, ids, err)
	}
	hint = "the old version may not be able to read the data any more. With the new one in the inventory, " +
		"`berth apply` goes on"
	return hint, fault.Fail("%w\nso the way back ends here, and the new version runs again on %s", failure, ids)
}

// stepErrors lists the failure of each step that an error is about.
func stepErrors(err error) []*engine.StepError {
	switch wrapper := err.(type) { //nolint:errorlint // it walks the whole tree, where errors.As stops at the first
	case *engine.StepError:
		return []*engine.StepError{wrapper}
	case interface{ Unwrap() error }:
		return stepErrors(wrapper.Unwrap())
	case interface{ Unwrap() []error }:
		var all []*engine.StepError
		for _, part := range wrapper.Unwrap() {
			all = append(all, stepErrors(part)...)
		}
		return all
	}
	return nil
}

// failedReverts names the instances that worked on the new version until a way back reached them.
func failedReverts(failed Outcome, err error) plan.Undo {
	undo := plan.Undo{SoundOn: map[string]int{}}
	for _, failure := range stepErrors(err) {
		step := failure.Step
		wasSound := step.WasSound || takesUpgradeBack(failed.Input, step)
		if wasSound && !isPause(failure) {
			undo.Forward = append(undo.Forward, step.Instance)
			undo.SoundOn[step.Instance] = step.SoundOn
		}
	}
	return undo
}

// takesUpgradeBack reports a step back to the old package, on an instance that was ready on
// the one that an earlier run of the open rollout gave it. No later plan can tell that it was.
func takesUpgradeBack(in plan.Input, step *plan.Step) bool {
	i := in.Fleet.Instances[step.Instance]
	if !i.IsMember() || i.Kept == nil || i.CutShort != model.Unchanged {
		return false
	}
	old, host := i.Kept.Applied.Package, in.Seen[i.Host]
	goesBack := step.Action == plan.DoRevert || step.Unpacks() && step.Write.Applied.Package == old
	return goesBack && old != i.Applied.Package && host.Seen() && host.Instances[i.ID].Ready
}

// rolledBack says how far an undo got. It cannot reach a host that was away when the run began.
func (s *Session) rolledBack(ctx context.Context, name string) string {
	text := name + " is rolled back to what it ran before"
	fleet, err := s.load(ctx)
	if err != nil {
		return text
	}
	var behind []string
	for _, i := range fleet.Of(name).Where(fleet.Clusters[name].IsBehind) {
		behind = append(behind, i.ID+" on "+i.Host)
	}
	if len(behind) == 0 {
		return text
	}
	return text + ", except for " + strings.Join(behind, ", ")
}

func undoGoal(failed Outcome, failure error) plan.Goal {
	asked := failed.Input.Goal
	goal := plan.Goal{Verb: model.Undoing, Hosts: asked.Hosts, Force: asked.Force, Command: asked.Command}
	for _, touched := range failed.Touched {
		if touched.Verb != model.Refreshing {
			goal.Clusters = append(goal.Clusters, touched.Name)
		}
	}
	goal.Undo = failedReverts(failed, failure)
	var step *engine.StepError
	switch {
	case !errors.As(failure, &step) || len(goal.Undo.Forward) > 0:
	case step.Step.Rollout:
		goal.Undo.Rollout = step.Step.Cluster
		goal.Clusters = append(goal.Clusters, step.Step.Cluster)
	case asked.Verb == model.Maintaining:
		goal.Undo.Unpark = parkedInVain(failed, step.Step)
	case step.Step.Action == plan.DoLeave || step.Step.Action == plan.DoRemove && isPause(step):
		goal.Undo.Removal = step.Step.Cluster
	case isPause(step) && !step.Launched && isFirstChange(failed, step.Step):
		goal.Undo.Declined = step.Step.Cluster
	}
	return goal
}

// isPause is false where another step of the batch has really failed, since that one may have left its instance down.
func isPause(failure error) bool { return hasPause(failure) && culpritOf(failure) == nil }

func hasPause(failure error) bool { return errors.As(failure, new(*engine.Pause)) }

// culpritOf gives the first step whose failure is no pause, or nil.
func culpritOf(failure error) *plan.Step {
	for _, failed := range stepErrors(failure) {
		if !hasPause(failed) {
			return failed.Step
		}
	}
	return nil
}

// isFirstChange reports a step that was to take an instance down, with nothing done before it or beside it.
func isFirstChange(failed Outcome, step *plan.Step) bool {
	changes := func(other plan.Step) bool {
		return other.Stage <= step.Stage && other.Cluster == step.Cluster && other.Instance != step.Instance &&
			!other.Bookkeeping()
	}
	wasAtRest := failed.Input.Fleet.Clusters[step.Cluster].Operation == nil
	return wasAtRest && !slices.ContainsFunc(failed.Steps, changes)
}

func (s *Session) planAndUndo(ctx context.Context, goal plan.Goal, failed Outcome, run Run) error {
	fleet, err := s.load(ctx)
	if err != nil {
		return err
	}
	scope := plan.ScopeOf(goal, fleet)
	usesAnother := func(name string) bool { return len(fleet.Clusters[name].Spec().Uses) > 0 }
	if goal.Undo.IsEmpty() && !slices.ContainsFunc(scope.Clusters, usesAnother) {
		return nil
	}
	maps.DeleteFunc(scope.Hosts, func(host string, _ []string) bool { return failed.Roots[host] == nil })
	made, err := plan.Make(plan.Input{Goal: dated(goal), Fleet: fleet, Seen: s.look(ctx, goal, fleet, scope)})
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

// withHints gives a failure the commands that help from the state that it has left. first may be empty.
func (s *Session) withHints(ctx context.Context, failed Outcome, failure error, first string) error {
	fleet, err := s.load(ctx)
	var stepErr *engine.StepError
	if err != nil || !errors.As(failure, &stepErr) {
		return failure
	}
	if failed.Verb == model.Maintaining {
		return maintenanceHalted(fleet, failure)
	}
	step := stepErr.Step
	// The step may have been on a cluster that only uses the one which is unfinished.
	unfinished := step.Cluster
	for _, other := range failed.Clusters() {
		if fleet.Clusters[unfinished].Operation == nil {
			unfinished = other
		}
	}
	hints := []string{cmp.Or(first, waysOut(fleet, unfinished))}
	if isPause(failure) {
		hints = pauseHints(failure, fleet, unfinished)
	}
	if cure := cureInVersion(failed.Input.Fleet, fleet, step); cure != "" {
		hints = append(hints, cure)
	}
	if cure := plan.CureForLoss(failed.Input, step); cure != "" {
		hints = append(hints, cure)
	}
	if cure := plan.CureForExpiry(failed.Input.Goal, fleet, step.Cluster); cure != "" {
		hints = append(hints, cure)
	}
	if cure := s.cureForDown(ctx, failed, fleet, step); cure != "" {
		hints = append(hints, cure)
	}
	return fault.Fail("%w", failure).WithHint("%s", strings.Join(hints, ". "))
}

// hintOfPause is empty for a failure that is no pause.
func hintOfPause(failure error) string {
	if !isPause(failure) {
		return ""
	}
	pause, _ := errors.AsType[*engine.Pause](failure)
	return fault.HintOf(pause)
}

func pauseHints(failure error, fleet *model.Fleet, cluster string) []string {
	own := hintOfPause(failure)
	if fleet.Clusters[cluster].Operation == nil {
		return []string{own}
	}
	return []string{own, "Otherwise, " + waysOut(fleet, cluster)}
}

// cureInVersion serves a step that may have failed by a fault of the cluster's version, and that no undo follows.
func cureInVersion(before, fleet *model.Fleet, step *plan.Step) string {
	cluster := fleet.Clusters[step.Cluster]
	was, existed := before.Instances[step.Instance]
	caughtUp := existed && was.OnDisk() && was.Version != fleet.Instances[was.ID].Version
	leftPrevious := caughtUp && cluster.Previous == was.Version
	switch {
	case step.Rollout || !fleet.Has(step.Cluster):
	case step.Action == plan.DoUpdate:
		return fmt.Sprintf("If its files are at fault, fix them and run `berth apply %s`", cluster.Name)
	case step.Action == plan.DoStart && leftPrevious && plan.CanRollBack(fleet, cluster.Name):
		return fmt.Sprintf("If its new version is at fault, run `berth rollback %s`", cluster.Name)
	case step.Action == plan.DoPromote && cluster.Spec().Recipe.Partitions.Promote == "":
		return fmt.Sprintf("The recipe that it runs has no promote command. If today's has one, "+
			"run `berth abort %s` and `berth apply %[1]s` first", cluster.Name)
	}
	return ""
}

func waysOut(fleet *model.Fleet, name string) string {
	next, abort := plan.NextCommand(fleet, name), "berth abort "+name
	switch {
	case next == "":
		return "nothing is left half done. Fix the cause, and run the same command again"
	case next == abort || !plan.AbortSpares(fleet, name):
		return fmt.Sprintf("once the cause is fixed, `%s` goes on", next)
	}
	return fmt.Sprintf("once the cause is fixed, `%s` goes on. `%s` calls it off", next, abort)
}

// cureForDown looks once more at the cluster of a step that has failed.
func (s *Session) cureForDown(ctx context.Context, failed Outcome, fleet *model.Fleet, step *plan.Step) string {
	if !plan.NeedsPeers(fleet, step) {
		return ""
	}
	scope := scopeOf(fleet, []string{step.Cluster})
	// A host that did not answer before would only be waited for again.
	maps.DeleteFunc(scope.Hosts, func(host string, _ []string) bool { return failed.Roots[host] == nil })
	seen := s.observe(ctx, scope, node.Query{Data: true})
	return plan.CureForDown(plan.Input{Fleet: fleet, Seen: seen}, step)
}
