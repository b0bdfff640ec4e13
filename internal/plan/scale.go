package plan

import (
	"cmp"
	"slices"

	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/state"
)

// scale adds before it removes, so that both together replace an instance.
func (p *planner) scale(name string) error {
	var leaving []state.Instance
	var err error
	if len(p.goal.Remove) > 0 {
		if leaving, err = (Selection{IDs: p.goal.Remove}).Pick(p.fleet, name); err != nil {
			return err
		}
	}
	if stray := where(leaving, func(i state.Instance) bool { return p.goal.Role != "" && i.Role != p.goal.Role }); len(stray) > 0 {
		return fault.Refuse("%s has the role %s, not %s", stray[0].ID, stray[0].Role, p.goal.Role)
	}
	role, err := p.scaledRole(name, leaving)
	if err != nil {
		return err
	}
	p.reconcile(name)
	if err := p.create(name, role, p.notYetAdded(name, role, leaving)); err != nil {
		return err
	}
	if err := p.checkResult(name, role, leaving); err != nil {
		return err
	}
	// One that is down goes first: its place may be needed, and some services take no newcomer while a member is missing.
	down := where(leaving, func(i state.Instance) bool {
		return len(p.goal.Add) > 0 && !p.ready(i) && p.owned(i) == nil && !slices.Contains(p.fleet.Tables[name].Targets, i.ID)
	})
	if err := p.remove(name, down); err != nil {
		return err
	}
	if len(p.goal.Add) > 0 {
		if err := p.add(name); err != nil {
			return err
		}
	}
	if err := p.remove(name, p.fresh(where(leaving, func(i state.Instance) bool { return !includes(down, i.ID) }))); err != nil {
		return err
	}
	return p.refreshUnlaunched(name)
}

// scaledRole is --role, or else the role of what is removed, or the first.
func (p *planner) scaledRole(name string, leaving []state.Instance) (string, error) {
	recipe := p.spec(name).Recipe
	switch {
	case p.goal.Role != "" && recipe.Role(p.goal.Role) == nil:
		return "", fault.Refuse("%s has no role %q%s", name, p.goal.Role, words.Suggest(p.goal.Role, recipe.RoleNames()))
	case p.goal.Role != "":
		return p.goal.Role, nil
	case len(leaving) > 0:
		return leaving[0].Role, nil
	}
	return recipe.Roles[0].Name, nil
}

// notYetAdded leaves out the hosts for which an earlier try of the command has made an instance already.
func (p *planner) notYetAdded(name, role string, leaving []state.Instance) []string {
	hosts := slices.Clone(p.goal.Add)
	for _, i := range ofRole(p.members(name), role) {
		if n := slices.Index(hosts, i.Host); n >= 0 && i.Adding && !includes(leaving, i.ID) {
			hosts = slices.Delete(hosts, n, n+1)
		}
	}
	return hosts
}

func (p *planner) checkResult(name, added string, leaving []state.Instance) error {
	staying := where(p.members(name), func(i state.Instance) bool { return !includes(leaving, i.ID) })
	if len(staying) == 0 {
		return fault.Refuse("that would leave %s with no instance", name).WithHint("`berth delete %s` removes a whole cluster", name)
	}
	for _, role := range p.spec(name).Recipe.RoleNames() {
		if role == added && len(p.goal.Add) > 0 || len(ofRole(leaving, role)) > 0 {
			if err := p.checkCount(name, role, len(ofRole(staying, role))); err != nil {
				return err
			}
		}
	}
	return nil
}

func (p *planner) add(name string) error {
	if err := p.installPending(name); err != nil {
		return err
	}
	members := p.members(name)
	if !slices.ContainsFunc(members, func(i state.Instance) bool { return i.Wish == state.Run }) {
		p.note("%s is not running, so the new instances are only installed. `berth start %[1]s` starts them all", name)
		return nil
	}
	if _, assigned := p.fleet.Tables[name]; assigned && p.goal.Remove == nil && slices.ContainsFunc(members, func(i state.Instance) bool { return i.Adding && p.role(i).Follows == "" && p.mayOwn(i) }) {
		p.note("no partition moves now. `berth rebalance %s` gives the new instances their share", name)
	}
	return p.bringUp(name, where(members, func(i state.Instance) bool { return i.Adding && !p.settled(i) }))
}

// remove takes instances out of a cluster that goes on: partitions first, then requests, then membership, and data last.
func (p *planner) remove(name string, leaving []state.Instance) error {
	if len(leaving) == 0 {
		return nil
	}
	if err := p.drain(name, leaving); err != nil {
		return err
	}
	if err := p.retire(name, leaving); err != nil {
		return err
	}
	if err := p.follow(name); err != nil {
		return err
	}
	for _, role := range slices.Backward(p.spec(name).Recipe.RoleNames()) {
		ofThis, size := p.leaderLast(ofRole(leaving, role)), len(leaving)
		if r := p.spec(name).Recipe.Role(role); r.Quorum || r.Leave != "" {
			size = 1
		}
		for batch := range slices.Chunk(ofThis, size) {
			if err := p.checkQuorum(batch, true); err != nil {
				return err
			}
			if i := batch[0]; p.mustLeave(i) {
				if err := p.leave(i, leaving); err != nil {
					return err
				}
			}
			p.erase(batch)
		}
	}
	p.erase(leaving)
	p.awaitQuorum(name, leaving)
	p.assign(name)
	return nil
}

// hasRun reports whether any of a cluster's instances was ever launched.
func (p *planner) hasRun(name string) bool {
	return slices.ContainsFunc(p.everyone(name), func(i state.Instance) bool { return i.Launched })
}

// mustLeave reports an instance that the service may count as a member, and must be told to drop.
func (p *planner) mustLeave(i state.Instance) bool {
	return p.role(i).Leave != "" && (i.Member && p.hasRun(i.Cluster) || i.Joining)
}

// finishLeaving drops the members that an earlier run retired. A newcomer's files would not name them, and so would not match the service's own list.
func (p *planner) finishLeaving(name string) error {
	retired := where(p.everyone(name), func(i state.Instance) bool { return i.Left != 0 && p.mustLeave(i) })
	for _, i := range p.leaderLast(retired) {
		if err := cmp.Or(p.checkQuorum([]state.Instance{i}, true), p.leave(i, retired)); err != nil {
			return err
		}
		p.edit(i.ID, func(i *state.Instance) { i.Member, i.Joining = false, false })
	}
	return nil
}

func (p *planner) retire(name string, leaving []state.Instance) error {
	var steps []Step
	for _, i := range where(leaving, func(i state.Instance) bool { return i.Left == 0 }) {
		steps = append(steps, stepFor(DoRetire, i))
		p.edit(i.ID, func(i *state.Instance) { i.Left = 1 })
	}
	p.stage(steps...)
	return p.refreshUsers(name)
}

func (p *planner) leave(i state.Instance, leaving []state.Instance) error {
	peer, err := p.peer(i, leaving)
	step := stepFor(DoLeave, i)
	step.Peer, step.Guard = peer, p.role(i).Quorum && !p.goal.Force && p.ready(i)
	p.stage(step)
	return err
}

// erase stops instances and removes their directories, or lets go of those that are out of reach.
func (p *planner) erase(batch []state.Instance) {
	var steps []Step
	for _, i := range where(p.fresh(batch), func(i state.Instance) bool { return i.Phase != state.Removed }) {
		step := stepFor(DoRemove, i)
		step.Why = p.remarks[i.ID]
		if step.KeepData = p.goal.KeepData; p.goal.Abandon && p.unreachable(i.Host) {
			step.Action, step.Why = DoAbandon, cmp.Or(step.Why, "its host cannot be reached")
		}
		steps = append(steps, step)
		p.setUp(i.ID, false)
		p.edit(i.ID, func(i *state.Instance) { i.Phase, i.Member = state.Removed, false })
	}
	p.stage(steps...)
}

// awaitQuorum sees a cluster through the election that a departure may cause.
func (p *planner) awaitQuorum(name string, left []state.Instance) {
	var steps []Step
	for _, i := range p.members(name) {
		if role := p.role(i); role.Quorum && role.Leave != "" && p.ready(i) && len(ofRole(left, i.Role)) > 0 {
			steps = append(steps, stepFor(DoAwait, i))
		}
	}
	p.stage(steps...)
}

func (p *planner) delete(name string) error {
	all := p.everyone(name)
	if _, exists := p.fleet.Clusters[name]; !exists {
		return nil
	}
	stages := p.stages
	if err := p.retire(name, all); err != nil {
		return err
	}
	for _, role := range slices.Backward(p.spec(name).Recipe.RoleNames()) {
		p.erase(ofRole(all, role))
	}
	if p.erase(all); p.stages == stages {
		p.stage(Step{Action: DoRecord, Cluster: name, Why: "finish deleting it"})
	}
	return nil
}
