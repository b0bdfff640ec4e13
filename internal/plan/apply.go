package plan

import (
	"slices"

	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/state"
)

// apply rolls out what has changed, adds and starts, removes, and then rolls out what those changes of membership cause.
func (p *planner) apply(name string) error {
	want, wanted := p.goal.Wants[name]
	if !wanted && p.goal.Prune {
		return p.delete(name)
	} else if !wanted {
		p.plan.Surplus = true
		p.note("%s is not in the inventory. `berth apply --prune` would delete it", name)
		return nil
	}
	p.doom(name, want)
	if err := p.adopt(name, want); err != nil {
		return err
	}
	surplus, err := p.place(name, want)
	if err != nil {
		return err
	}
	if err := p.startDue(name); err != nil {
		return err
	}
	surplus = where(p.everyone(name), func(i state.Instance) bool {
		return i.Phase != state.Removed && (i.Left != 0 || includes(surplus, i.ID))
	})
	if p.goal.Prune {
		if err := p.remove(name, surplus); err != nil {
			return err
		}
	} else if len(surplus) > 0 {
		p.plan.Surplus = true
		p.note("not in the inventory: %s. `berth apply --prune` would remove that", idList(surplus))
	}
	if err := p.endDrain(name); err != nil {
		return err
	}
	return p.rollOut(name, want.Spec, false)
}

// doom marks what Prune will remove. An owner of partitions is not marked, since it must run to give them away.
func (p *planner) doom(name string, want Want) {
	if !p.goal.Prune {
		return
	}
	for _, role := range want.Spec.Recipe.RoleNames() {
		_, surplus := p.match(name, role, want.Roles[role])
		for _, i := range surplus {
			p.doomed[i.ID] = p.owned(i) == nil
		}
	}
}

func (p *planner) install(name string) error {
	want := p.goal.Wants[name]
	if cluster, exists := p.fleet.Clusters[name]; exists && !sameSpec(cluster.Spec, want.Spec) && slices.ContainsFunc(p.members(name), p.alive) {
		return fault.Refuse("%s is running with another package or config", name).WithHint("`berth plan %s` shows the difference, and `berth apply %[1]s` rolls it out", name)
	}
	if err := p.adopt(name, want); err != nil {
		return err
	}
	surplus, err := p.place(name, want)
	if err != nil {
		return err
	}
	if len(surplus) > 0 {
		p.note("not in the inventory, and left alone: %s", idList(surplus))
	}
	if err := p.refreshUnlaunched(name); err != nil {
		return err
	}
	reached := p.within(p.members(name))
	if !p.goal.Start {
		return nil
	}
	return p.bringUp(name, where(reached, func(i state.Instance) bool { return !p.settled(i) || !p.ready(i) }))
}

// adopt makes a new cluster's record, or takes an existing cluster to the wanted spec before anything is added to it.
func (p *planner) adopt(name string, want Want) error {
	for _, alias := range words.Keys(want.Spec.Uses) {
		used := want.Spec.Uses[alias]
		if _, exists := p.fleet.Clusters[used]; !exists {
			p.note("%s uses %s, which is not installed", name, used)
		}
	}
	cluster, exists := p.fleet.Clusters[name]
	if !exists {
		// A host that is out of reach might have this very cluster, from a state that was lost.
		var hosts []string
		for _, placement := range want.Roles {
			hosts = append(hosts, placement.Hosts...)
		}
		p.fleet.Clusters[name] = state.Cluster{Name: name, Spec: want.Spec}
		return Unreached(words.Unique(hosts), p.seen)
	}
	if err := p.checkSuccessor(name, want.Spec); err != nil {
		return err
	}
	if p.goal.Verb == Apply {
		p.reconcile(name)
	}
	// One that has died is about to be started, which must be with the right files, and must be undone if they are wrong.
	_, stale, _ := p.updates(name, where(p.members(name), func(i state.Instance) bool { return i.Serving && !p.alive(i) && !p.unreachable(i.Host) }))
	if sameSpec(cluster.Spec, want.Spec) && (cluster.Rollout == nil && stale == nil || p.goal.Verb == Install) {
		cluster.Spec = want.Spec // for the paths on this machine
		p.fleet.Clusters[name] = cluster
		return nil
	}
	return p.rollOut(name, want.Spec, false)
}

// checkSuccessor refuses the changes that no rollout can make.
func (p *planner) checkSuccessor(name string, next state.Spec) error {
	old := p.spec(name)
	const anew = "put it back, or install a new cluster beside this one"
	if old.Recipe.Name != next.Recipe.Name {
		return fault.Refuse("%s was installed from the recipe %s, and cannot become %s", name, old.Recipe.Name, next.Recipe.Name).WithHint(anew)
	}
	if old.RunAs != next.RunAs {
		return fault.Refuse("the files of %s belong to %s, so run_as cannot become %s", name, old.RunAs, next.RunAs).WithHint(anew)
	}
	for _, i := range p.everyone(name) {
		if next.Recipe.Role(i.Role) == nil && installed(i) {
			return fault.Refuse("the recipe no longer has the role %s, and %s does", i.Role, i.ID).WithHint("remove the role's instances first, with `berth scale %s --remove`", name)
		}
	}
	if _, assigned := p.fleet.Tables[name]; assigned {
		if a, b := old.Recipe.Partitions, next.Recipe.Partitions; b == nil || a.Count != b.Count || a.Hash != b.Hash || a.Role != b.Role {
			return fault.Refuse("the count, hash and role of the partitions of %s are fixed, since its keys are placed by them", name).WithHint(anew)
		}
	}
	return nil
}

// place adds and installs the instances that the inventory asks for, and gives those that it does not.
func (p *planner) place(name string, want Want) (surplus []state.Instance, err error) {
	for _, role := range want.Spec.Recipe.Roles {
		add, extra := p.match(name, role.Name, want.Roles[role.Name])
		if len(add) > 0 && len(extra) > 0 && !p.goal.Prune {
			if err := p.checkCount(name, role.Name, len(ofRole(p.members(name), role.Name))+len(add)); err != nil {
				return nil, fault.Refuse("%w", err).WithHint("`berth apply --prune` also removes %s", idList(extra))
			}
		}
		if err := p.create(name, role.Name, add); err != nil {
			return nil, err
		}
		surplus = append(surplus, extra...)
	}
	for _, i := range p.members(name) {
		if host := p.goal.Hosts[i.Host]; host.Address != "" && host.Address != i.Address {
			p.note("%s keeps the address %s, by which its peers know it; replace it to move it to %s", i.ID, i.Address, host.Address)
		}
	}
	if p.goal.Prune {
		// One that is about to go need not be installed first, unless the others must be up to drop it.
		if err := p.remove(name, where(surplus, func(i state.Instance) bool { return !installed(i) && (!i.Member || !p.mustLeave(i)) })); err != nil {
			return nil, err
		}
	} else if begun := where(surplus, func(i state.Instance) bool { return i.Adding }); begun != nil {
		p.note("an earlier run began to add %s, and this one finishes that", idList(begun))
	}
	return surplus, p.installPending(name)
}

// refreshUnlaunched rewrites the instances that have never run, whose files may name the members.
func (p *planner) refreshUnlaunched(name string) error {
	return p.refresh(name, func(i state.Instance) bool { return !i.Launched })
}

// refresh rewrites the instances that are picked, outside any rollout.
func (p *planner) refresh(name string, pick func(state.Instance) bool) error {
	steps, stale, err := p.updates(name, where(p.members(name), pick))
	if err != nil {
		return err
	}
	return p.rewrite(name, steps, stale, false)
}

// startDue starts what is new and what has died, and leaves stopped what an operator stopped.
func (p *planner) startDue(name string) error {
	if err := p.refresh(name, func(i state.Instance) bool {
		return !p.alive(i) && !p.unreachable(i.Host) && (!i.Launched || i.Wish == state.Run)
	}); err != nil {
		return err
	}
	members := p.members(name)
	halted := slices.ContainsFunc(members, func(i state.Instance) bool { return i.Wish == state.Halt }) &&
		!slices.ContainsFunc(members, func(i state.Instance) bool { return i.Wish == state.Run })
	due := where(p.within(members), func(i state.Instance) bool {
		return i.Wish != state.Halt && !halted && !p.settled(i) && !p.doomed[i.ID]
	})
	if halted {
		p.note("%s was stopped, and stays so until `berth start %[1]s`", name)
	}
	if unready := where(members, func(i state.Instance) bool { return p.settled(i) && !p.ready(i) }); len(unready) > 0 {
		p.note("running, but not ready: %s", idList(unready))
	}
	// As in scale, a member that is down goes before a newcomer joins.
	down := where(members, func(i state.Instance) bool { return p.doomed[i.ID] && !p.ready(i) })
	if joiners := where(due, func(i state.Instance) bool { return !i.Member }); down != nil && joiners != nil {
		if err := p.startRoles(name, where(due, func(i state.Instance) bool { return i.Member }), false); err != nil {
			return err
		}
		if err := p.remove(name, down); err != nil {
			return err
		}
		due = joiners
	}
	return p.bringUp(name, due)
}
