package plan

import (
	"slices"

	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/state"
)

// RollbackTarget is the version to which a rollback leads, or nil.
func RollbackTarget(cluster state.Cluster) *state.Spec {
	switch {
	case cluster.Rollout == nil:
		return cluster.Previous
	case cluster.Rollout.Back:
		return &cluster.Spec
	}
	return &cluster.Rollout.From
}

func (p *planner) rollback(name string) error {
	cluster := p.fleet.Clusters[name]
	if cluster.RolledBack {
		p.stage(Step{Action: DoRecord, Cluster: name, Why: "finish the rollback"})
		return nil
	}
	target := RollbackTarget(cluster)
	if target == nil {
		return fault.Refuse("%s has no previous package or config to go back to", name).WithHint("change the inventory, and run `berth apply`")
	}
	if err := p.checkSuccessor(name, *target); err != nil {
		return err
	}
	p.note("rollback leaves the inventory as it is, so the next `berth apply` rolls out whatever that says")
	return p.rollOut(name, *target, true)
}

// mend follows a failed run. It undoes a failed rollout from the copies on the hosts, which have the old secrets too.
func (p *planner) mend(name string) error {
	rollout := p.fleet.Clusters[name].Rollout
	if p.goal.Revert != name || rollout == nil {
		return nil
	}
	stepOf := func(i state.Instance) Step {
		step, old := stepFor(DoRevert, i), i.Before
		if i.Wish == state.Run && i.Member {
			step.Then = ThenRestart
			if p.ready(i) && i.Reloaded {
				step.Then = ThenReload
			}
		}
		p.edit(i.ID, func(i *state.Instance) { i.Applied, i.Before, i.Dirty = *old, nil, false })
		return step
	}
	touched := where(p.members(name), func(i state.Instance) bool { return i.Before != nil })
	serving := where(touched, p.ready)
	// Those that are down go first and together: they may need one another to be ready.
	for _, role := range p.spec(name).Recipe.Roles {
		var steps []Step
		for _, i := range where(ofRole(touched, role.Name), func(i state.Instance) bool { return !includes(serving, i.ID) }) {
			steps = append(steps, stepOf(i))
			p.setUp(i.ID, steps[len(steps)-1].Then != "")
		}
		p.stage(steps...)
	}
	slices.Reverse(serving)
	if err := p.roll(name, serving, stepOf); err != nil {
		return err
	}
	p.record(name, Record{rollout.From, rollout.Previous, nil}, endRollout)
	return nil
}
