package plan

import (
	"maps"
	"slices"

	"github.com/berth-cli/berth/state"
)

// usersOf lists the clusters that use one.
func usersOf(fleet *state.Fleet, used string) []string {
	var users []string
	for name, cluster := range fleet.Clusters {
		if slices.Contains(slices.Collect(maps.Values(cluster.Spec.Uses)), used) {
			users = append(users, name)
		}
	}
	slices.Sort(users)
	return users
}

// withUsers gives some clusters, those that use them, and so on.
func withUsers(fleet *state.Fleet, clusters []string) map[string]bool {
	all := map[string]bool{}
	for queue := slices.Clone(clusters); len(queue) > 0; queue = queue[1:] {
		if !all[queue[0]] {
			all[queue[0]], queue = true, append(queue, usersOf(fleet, queue[0])...)
		}
	}
	return all
}

// withdraw takes instances out of the clusters that use theirs, before they stop.
func (p *planner) withdraw(name string, leaving []state.Instance) error {
	if len(leaving) == 0 {
		return nil
	}
	for _, i := range leaving {
		p.edit(i.ID, func(i *state.Instance) { i.Serving = false })
	}
	return p.refreshUsers(name)
}

// refreshUsers renders again the clusters that use this one.
func (p *planner) refreshUsers(name string) error {
	for _, user := range usersOf(p.fleet, name) {
		steps, stale, err := p.updates(user, p.affected(user))
		if err != nil {
			return err
		}
		restarts := func(i state.Instance) bool { return steps[i.ID].Then == ThenRestart }
		switch {
		case !slices.ContainsFunc(stale, restarts):
			err = p.rewrite(user, steps, stale, false)
		case p.goal.Verb == Mend || len(p.members(name)) == 0:
			// After a failure, or with nothing left to use, a restart could only do harm.
			p.note("%s uses %s and cannot reload, so it keeps its config until the next apply", user, name)
			err = p.rewrite(user, steps, slices.DeleteFunc(stale, restarts), false)
		default:
			err = p.restartUser(user, steps, stale)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// affected picks the instances whose files are out of date. Nothing else about a user is this goal's business.
func (p *planner) affected(user string) []state.Instance {
	targets, v := p.members(user), p.viewer(user)
	if p.goal.Force || p.goal.Verb == Mend || p.goal.Verb == Heal {
		targets = p.within(targets)
	}
	return where(targets, func(i state.Instance) bool {
		write, err := v.write(i, false)
		return err != nil || i.Dirty && p.goal.Revert != user || !maps.Equal(write.Applied.Files, i.Applied.Files)
	})
}

// restartUser makes a rollout of it, so that a failure is undone. One that a killed run left open stays open.
func (p *planner) restartUser(user string, steps map[string]Step, stale []state.Instance) error {
	cluster := p.fleet.Clusters[user]
	if cluster.Rollout == nil {
		p.record(user, Record{cluster.Spec, cluster.Previous, p.newRollout(cluster)}, beginRollout)
	}
	if err := p.rewrite(user, steps, stale, true); err != nil {
		return err
	}
	if cluster.Rollout == nil {
		p.record(user, Record{cluster.Spec, cluster.Previous, nil}, endRollout)
	}
	return p.refreshUsers(user)
}
