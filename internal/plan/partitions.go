package plan

import (
	"fmt"
	"slices"

	"github.com/berth-cli/berth/alloc"
	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/state"
)

// mayOwn reports an instance of the partitioned role, or a follower that has taken the place of one.
func (p *planner) mayOwn(i state.Instance) bool {
	partitions := p.spec(i.Cluster).Recipe.Partitions
	if partitions == nil || i.Follows != "" || !installed(i) {
		return false
	}
	return i.Role == partitions.Role || p.role(i).Follows == partitions.Role && i.Promoted
}

func (p *planner) owned(i state.Instance) []int { return p.fleet.Tables[i.Cluster].Owned(i.ID) }

func ids(all []state.Instance) []string {
	list := make([]string, len(all))
	for n, i := range all {
		list[n] = i.ID
	}
	return list
}

func (p *planner) setTable(name string, table state.Table, why string) {
	p.stage(Step{Action: DoTable, Cluster: name, Table: new(table.Clone()), Why: why})
	p.fleet.Tables[name] = table
}

// assign makes the first table once enough instances are ready, and tells each owner of what it has not been told.
func (p *planner) assign(name string) {
	partitions := p.spec(name).Recipe.Partitions
	if partitions == nil {
		return
	}
	owners := where(p.members(name), func(i state.Instance) bool { return p.mayOwn(i) && p.ready(i) && i.Member })
	if _, assigned := p.fleet.Tables[name]; !assigned {
		if least := max(partitions.MinInstances, 1); len(owners) < least {
			p.note("the partitions of %s are not assigned until %d of its %s instances are ready; %d will be", name, least, partitions.Role, len(owners))
			return
		}
		layout := alloc.RoundRobin
		if partitions.Layout == "ranges" {
			layout = alloc.Ranges
		}
		p.setTable(name, state.NewTable(layout(partitions.Count, ids(owners))), fmt.Sprintf("%s over %s", words.Count(partitions.Count, "partition"), words.Count(len(owners), "instance")))
	}
	table := p.fleet.Tables[name].Clone()
	var steps []Step
	for _, i := range owners {
		untold := slices.DeleteFunc(table.Owned(i.ID), func(n int) bool { return table.Online[n] })
		for _, n := range untold {
			table.Online[n] = true
		}
		if step := stepFor(DoAssign, i); len(untold) > 0 {
			step.Partitions = alloc.FormatList(untold)
			steps = append(steps, step)
		}
	}
	p.stage(steps...)
	p.fleet.Tables[name] = table
}

func (p *planner) rebalance(name string) error {
	if p.spec(name).Recipe.Partitions == nil {
		return NoPartitions(name)
	}
	p.reconcile(name)
	p.assign(name)
	table, assigned := p.fleet.Tables[name]
	if !assigned {
		return nil
	}
	if table.Pending() {
		p.note("this finishes the moves that an earlier run began")
		return p.migrate(name)
	}
	owners := where(p.members(name), func(i state.Instance) bool { return p.mayOwn(i) && (p.ready(i) && i.Member || p.owned(i) != nil) })
	if idle := where(p.members(name), func(i state.Instance) bool { return p.mayOwn(i) && !includes(owners, i.ID) }); len(idle) > 0 {
		p.note("not ready, and so given no partitions: %s", idList(idle))
	}
	return p.move(name, alloc.Rebalance(table.Owners, ids(owners)))
}

// NoPartitions is the error for a cluster whose recipe has none.
func NoPartitions(name string) error {
	return fault.Refuse("%s has no partitions", name).WithHint("a recipe gets them from a [partitions] table")
}

// move commits moves as pending, and then makes them.
func (p *planner) move(name string, moves []alloc.Move) error {
	if len(moves) == 0 {
		return nil
	}
	table := p.fleet.Tables[name].Clone()
	for _, move := range moves {
		table.Targets[move.Partition] = move.To
	}
	p.setTable(name, table, words.Count(len(moves), "move")+" pending")
	return p.migrate(name)
}

// migrate makes the pending moves, one pair of instances at a time.
func (p *planner) migrate(name string) error {
	table := p.fleet.Tables[name].Clone()
	var pairs [][2]string
	lists := map[[2]string][]int{}
	for n, target := range table.Targets {
		if pair := [2]string{table.Owners[n], target}; target != "" {
			if lists[pair] == nil {
				pairs = append(pairs, pair)
			}
			lists[pair] = append(lists[pair], n)
			table.Owners[n], table.Targets[n], table.Moving[n], table.Online[n] = target, "", false, true
		}
	}
	for _, pair := range pairs {
		for _, id := range pair {
			if i := p.fleet.Instances[id]; p.unreachable(i.Host) {
				return fault.Fail("partitions cannot move to or from %s: %w", id, Unreached([]string{i.Host}, p.seen)).
					WithHint("if the host is gone for good, `berth scale %s --remove %s --abandon` gives up its data", name, id)
			} else if !p.ready(i) {
				return fault.Refuse("partitions cannot move to or from %s, which is not ready", id).
					WithHint("`berth start %s` first. If it cannot start, `berth scale %[1]s --remove %s --abandon` gives up its data", name, id)
			}
		}
		step := stepFor(DoMigrate, p.fleet.Instances[pair[0]])
		step.Target, step.Partitions = pair[1], alloc.FormatList(lists[pair])
		p.stage(step)
	}
	p.fleet.Tables[name] = table
	return nil
}

// drain empties instances that are to be removed.
func (p *planner) drain(name string, leaving []state.Instance) error {
	table, assigned := p.fleet.Tables[name]
	if !assigned || !slices.ContainsFunc(leaving, p.mayOwn) {
		return nil
	}
	staying := where(p.members(name), func(i state.Instance) bool { return p.mayOwn(i) && !includes(leaving, i.ID) })
	heirs := where(staying, func(i state.Instance) bool { return p.ready(i) && i.Member })
	lost := where(leaving, func(i state.Instance) bool { return p.goal.Abandon && !p.ready(i) })
	if least := p.spec(name).Recipe.Partitions.MinInstances; len(staying) < least {
		return fault.Refuse("%s needs %d instances for its partitions, and would have %d", name, least, len(staying)).WithHint("add another first, or in the same command with --add")
	} else if len(heirs) == 0 {
		return p.noneReady(staying, fault.Refuse("%s has no ready instance to take over partitions", name).WithHint("`berth start %s` first", name))
	}
	table = table.Clone()
	if lostSome, dropped := p.giveUp(table, lost, ids(heirs)), dropMoves(table, leaving); lostSome || dropped {
		p.setTable(name, table, "take the leaving instances out of the table")
	}
	if err := p.migrate(name); err != nil {
		return err
	}
	return p.move(name, drainOnly(p.fleet.Tables[name].Owners, ids(leaving), ids(heirs)))
}

// endDrain settles the moves of an earlier apply whose instance is not being removed after all: those that have begun finish, and the rest are dropped.
func (p *planner) endDrain(name string) error {
	table := p.fleet.Tables[name]
	if !table.Pending() || p.fleet.Clusters[name].Unfinished.Verb != string(Apply) ||
		slices.ContainsFunc(p.members(name), func(i state.Instance) bool { return p.mayOwn(i) && !p.ready(i) }) {
		return nil
	}
	if table = table.Clone(); dropMoves(table, p.members(name)) {
		p.setTable(name, table, "drop the moves that have not begun")
	}
	p.note("a drain of %s is called off, and `berth rebalance %[1]s` evens out what it has moved", name)
	return p.migrate(name)
}

// drainOnly moves what the leavers hold, and leaves alone any owner that is neither leaver nor heir.
func drainOnly(owners, leavers, heirs []string) []alloc.Move {
	var numbers []int
	var part []string
	for n, owner := range owners {
		if slices.Contains(leavers, owner) || slices.Contains(heirs, owner) {
			numbers, part = append(numbers, n), append(part, owner)
		}
	}
	moves := alloc.Drain(part, heirs)
	for n := range moves {
		moves[n].Partition = numbers[moves[n].Partition]
	}
	return moves
}

// dropMoves cancels the moves toward these instances that have not begun.
func dropMoves(table state.Table, toward []state.Instance) (dropped bool) {
	for n, target := range table.Targets {
		if includes(toward, target) && !table.Moving[n] {
			table.Targets[n], dropped = "", true
		}
	}
	return dropped
}

// giveUp hands the partitions of lost instances to new owners, empty. One that
// was on its way to or from a lost instance stays at the other end, with part of its data.
func (p *planner) giveUp(table state.Table, lost []state.Instance, heirs []string) (changed bool) {
	for _, i := range lost {
		var gone []int
		for n, owner := range table.Owners {
			if owner != i.ID && (table.Targets[n] != i.ID || !table.Moving[n]) {
				continue
			}
			if owner == i.ID && table.Moving[n] {
				table.Owners[n] = table.Targets[n]
			}
			gone, table.Targets[n], table.Moving[n], table.Online[n] = append(gone, n), "", false, false
		}
		if gone != nil {
			changed, p.remarks[i.ID] = true, "the data of partitions "+alloc.FormatList(gone)+" is lost"
			p.note("abandoning %s loses the data of partitions %s", i.ID, alloc.FormatList(gone))
		}
	}
	for _, move := range drainOnly(table.Owners, ids(lost), heirs) {
		table.Owners[move.Partition] = move.To
	}
	return changed
}
