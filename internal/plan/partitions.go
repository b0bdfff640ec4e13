package plan

import (
	"fmt"
	"slices"
	"strings"

	"github.com/berth-cli/berth/alloc"
	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/model"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/state"
)

// partitions answers who owns what in a sharded cluster, and what moves.
type partitions struct{ subject }

// NoPartitions is the error for a cluster whose recipe has none.
func NoPartitions(name string) error {
	return fault.Refuse("%s has no partitions", name).WithHint("a recipe gets them from a [partitions] table")
}

func (p partitions) assigned() bool {
	_, assigned := p.fleet.Tables[p.name]
	return assigned
}

// mayOwn reports an instance of the partitioned role, or a follower that has taken the place of one.
func (p partitions) mayOwn(i model.Instance) bool {
	sharding := p.recipe().Partitions
	if sharding == nil || i.Follows != "" || !i.OnDisk() {
		return false
	}
	return i.Role == sharding.Role || p.role(i).Follows == sharding.Role && i.Promoted
}

// canTakeMore reports an instance that can be given partitions now.
func (p partitions) canTakeMore(i model.Instance) bool {
	return p.mayOwn(i) && i.IsMember() && p.ready(i)
}

func (p partitions) owns(i model.Instance) bool { return slices.Contains(p.table().Owners, i.ID) }

// holds reports an instance that owns a partition, or is about to get one.
func (p partitions) holds(i model.Instance) bool {
	return i.ID != "" && (p.owns(i) || slices.Contains(p.table().Targets, i.ID))
}

func (p partitions) setTable(table state.Table, why string) {
	p.stage(Step{Action: DoTable, Cluster: p.name, Event: model.TableSet{Cluster: p.name, Table: table}, Why: why})
}

// reconcile takes the service's word for who owns what.
func (p partitions) reconcile() {
	if !p.assigned() {
		return
	}
	answerOf := func(i model.Instance) Answer { return Answer{Owned: p.live[i.ID].Owned, Gone: p.missing(i)} }
	found := Reconcile(p.cluster(), p.table(), p.everyone().Where(model.Instance.OnDisk), answerOf)
	if len(found.Differences) == 0 {
		return
	}
	p.note("%s differs from its table, and berth takes the service's word: %s", p.name,
		strings.Join(found.Differences, "; "))
	event := model.TableSet{Cluster: p.name, Table: found.Table, Follows: found.Follows}
	p.stage(Step{Action: DoTable, Cluster: p.name, Event: event, Why: "take the service's word"})
}

// disowns reports an owner that says that it has none of its partitions. A replica that is down may have taken over.
func (p partitions) disowns(i model.Instance) bool {
	return Disowns(p.table(), i.ID, p.live[i.ID].Owned)
}

// cureForSilence is for a table that cannot be put right until every instance has said what it owns.
func (p partitions) cureForSilence() string {
	return p.cureFor(p.before.Of(p.name).Where(model.Instance.OnDisk).Unless(p.missing).Unless(p.ready))
}

// Disowns reports whether an instance's answer lacks all that a table says that it serves. nil is no answer.
func Disowns(table state.Table, id string, answer *[]int) bool {
	unsure := func(n int) bool { return !table.Online[n] || table.Moving[n] }
	served := slices.DeleteFunc(table.Owned(id), unsure)
	claims := func(n int) bool { return slices.Contains(*answer, n) }
	return answer != nil && len(served) > 0 && !slices.ContainsFunc(served, claims)
}

// askAgain has the engine ask who owns what, once instances that were down have been started.
// They could not say when the plan was made, and there may have been a failover before they went down.
func (p partitions) askAgain() {
	_, existed := p.before.Tables[p.name]
	wasSilent := func(i model.Instance) bool {
		return p.before.Instances[i.ID].Launched && p.ready(i) && !p.seen[i.Host].Instances[i.ID].Ready
	}
	hasReplicas := p.everyone().Any(func(i model.Instance) bool { return i.Follows != "" })
	if !existed || !hasReplicas || p.recipe().Partitions.Owned == "" || !p.changed[p.name] {
		return
	}
	asks := func(step Step) bool { return step.Action == DoAsk && step.Cluster == p.name }
	if p.everyone().Any(wasSilent) && !slices.ContainsFunc(p.plan.Steps, asks) {
		p.stage(Step{Action: DoAsk, Cluster: p.name, Why: "learn who owns what now"})
	}
}

// assign makes the first table once enough instances are ready, and tells each owner of what it has not been told.
func (p partitions) assign() {
	if p.recipe().Partitions == nil {
		return
	}
	owners := p.everyone().Where(p.canTakeMore)
	if !p.assigned() {
		p.makeFirstTable(owners)
	}
	table := p.table()
	var steps []Step
	for _, i := range owners {
		untold := slices.DeleteFunc(table.Owned(i.ID), func(n int) bool { return table.Online[n] })
		if len(untold) > 0 {
			step := stepFor(DoAssign, i)
			step.Partitions = alloc.FormatList(untold)
			steps = append(steps, step)
		}
	}
	p.stage(steps...)
}

func (p partitions) makeFirstTable(owners model.Instances) {
	sharding := p.recipe().Partitions
	if least := max(sharding.MinInstances, 1); len(owners) < least {
		p.note("the partitions of %s are not assigned until %d of its %s instances are ready; %d will be",
			p.name, least, sharding.Role, len(owners))
		return
	}
	layout := alloc.RoundRobin
	if sharding.Layout == "ranges" {
		layout = alloc.Ranges
	}
	why := words.Count(sharding.Count, "partition") + " over " + words.Count(len(owners), "instance")
	p.setTable(state.NewTable(layout(sharding.Count, owners.IDs())), why)
}

// move commits moves as pending, and then makes them.
func (p partitions) move(moves []alloc.Move) error {
	if len(moves) == 0 {
		return nil
	}
	table := p.table().Clone()
	for _, move := range moves {
		table.Targets[move.Partition] = move.To
	}
	p.setTable(table, words.Count(len(moves), "move")+" pending")
	return p.migrate()
}

// migrate makes the pending moves, one pair of instances at a time.
func (p partitions) migrate() error {
	type route struct{ from, to string }
	var routes []route
	moving := map[route][]int{}
	table := p.table()
	for n, target := range table.Targets {
		if target == "" {
			continue
		}
		way := route{table.Owners[n], target}
		if moving[way] == nil {
			routes = append(routes, way)
		}
		moving[way] = append(moving[way], n)
	}
	for _, way := range routes {
		source, receiver := p.fleet.Instances[way.from], p.fleet.Instances[way.to]
		if down := (model.Instances{source, receiver}).Unless(p.ready); len(down) > 0 {
			return p.cannotMove(down[0])
		}
		if p.disowns(source) {
			return fault.Refuse("%s says that it no longer owns its partitions, and no instance that is up claims them",
				source.ID).WithHint("%s", p.cureForSilence())
		}
		step := stepFor(DoMigrate, source)
		step.Target = receiver.ID
		step.Partitions = alloc.FormatList(moving[way])
		p.stage(step)
	}
	return nil
}

func (p partitions) cannotMove(i model.Instance) error {
	outcome := "gives up its data"
	if len(p.followers().of(i)) > 0 {
		outcome = "has a replica take over"
	}
	giveUp := fmt.Sprintf("`%s --abandon` %s", replacement(i, i.Host), outcome)
	switch {
	case p.away(i):
		return fault.Fail("partitions cannot move to or from %s: %w", i.ID, Unreached([]string{i.Host}, p.seen)).
			WithHint("if the host is gone for good, `%s --abandon` %s", replacement(i, "HOST"), outcome)
	case p.missing(i):
		return fault.Refuse("partitions cannot move to or from %s, whose directory is gone", i.ID).
			WithHint("%s", giveUp)
	}
	return fault.Refuse("partitions cannot move to or from %s, which is not ready", i.ID).
		WithHint("`berth start %s` first. If it cannot start, %s", p.name, giveUp)
}

// callOffMoves finishes the moves that have begun, and drops the rest.
func (p partitions) callOffMoves() error {
	table := p.table().Clone()
	if dropMoves(table, p.everyone()) {
		p.setTable(table, "drop the moves that have not begun")
	}
	return p.migrate()
}

// dropMoves cancels the moves toward these instances that have not begun.
func dropMoves(table state.Table, toward model.Instances) (dropped bool) {
	for n, target := range table.Targets {
		if target != "" && !table.Moving[n] && toward.Has(target) {
			table.Targets[n] = ""
			dropped = true
		}
	}
	return dropped
}
