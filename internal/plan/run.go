package plan

import (
	"cmp"
	"slices"

	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/recipes"
	"github.com/berth-cli/berth/state"
)

func (p *planner) start(name string) error {
	picked, err := p.selected(name)
	if err != nil {
		return err
	}
	pending := where(p.members(name), func(i state.Instance) bool { return !installed(i) })
	if unfinished := p.fleet.Clusters[name].Unfinished.Command; len(pending) > 0 && pending[0].Founder {
		return fault.Refuse("%s is not wholly installed", name).WithHint("finish that first: `%s`", unfinished)
	} else if len(pending) > 0 {
		p.note("not installed yet, and so not started: %s. `%s` finishes that", idList(pending), unfinished)
	}
	return p.bringUp(name, where(picked, func(i state.Instance) bool { return !p.settled(i) || !p.ready(i) }))
}

// settled reports an instance that runs, and whose start was seen through.
func (p *planner) settled(i state.Instance) bool {
	return p.alive(i) && i.Serving && i.Wish == state.Run && i.Member
}

// heal starts only what should be running and is not.
func (p *planner) heal(name string) error {
	picked, err := p.selected(name)
	if err != nil {
		return err
	}
	return p.startRoles(name, where(picked, func(i state.Instance) bool { return i.Wish == state.Run && i.Member && !p.alive(i) }), false)
}

// bringUp starts instances, and then does all else that a running cluster is due.
func (p *planner) bringUp(name string, targets []state.Instance) error {
	if err := p.startRoles(name, targets, false); err != nil {
		return err
	}
	p.assign(name)
	return p.follow(name)
}

// startRoles goes role by role. Members launch together, and newcomers join one at a time.
func (p *planner) startRoles(name string, targets []state.Instance, rollout bool) error {
	if err := p.checkPresent(targets); err != nil {
		return err
	}
	for _, role := range p.spec(name).Recipe.Roles {
		var steps []Step
		for _, i := range where(ofRole(targets, role.Name), func(i state.Instance) bool { return i.Member }) {
			step := stepFor(DoStart, i)
			if step.Rollout = rollout; p.alive(i) {
				step.Why = "it runs already, so berth only waits for it to be ready"
			} else if i.Wish == state.Run && i.Serving {
				step.Why = "it has died"
			}
			steps = append(steps, step)
			p.setUp(i.ID, true)
		}
		p.stage(steps...)
		p.bootstrap(name, &role)
		for _, i := range where(ofRole(targets, role.Name), func(i state.Instance) bool { return !i.Member }) {
			if err := p.join(p.fleet.Instances[i.ID]); err != nil {
				return err
			}
		}
	}
	return nil
}

func (p *planner) bootstrap(name string, role *recipes.Role) {
	cluster, voters := p.fleet.Clusters[name], Voters(p.members(name), role.Name)
	if role.Bootstrap == "" || slices.Contains(cluster.Bootstrapped, role.Name) || len(voters) == 0 || !voters[0].Founder || len(where(voters, p.ready)) < len(voters) {
		return
	}
	p.stage(stepFor(DoBootstrap, voters[0]))
	cluster.Bootstrapped = append(slices.Clone(cluster.Bootstrapped), role.Name)
	p.fleet.Clusters[name] = cluster
}

func (p *planner) join(i state.Instance) error {
	if err := p.finishLeaving(i.Cluster); err != nil {
		return err
	}
	peer, err := p.peer(i, nil)
	if err != nil {
		return err
	}
	step := stepFor(DoJoin, i)
	if step.Peer = peer; !i.Launched {
		// Its write-once files name the members as they are at this moment.
		if step.Write, err = p.viewer(i.Cluster).write(i, false); err != nil {
			return err
		}
		p.wrote(i, step.Write)
	}
	p.stage(step)
	p.setUp(i.ID, true)
	p.edit(i.ID, func(i *state.Instance) { i.Member = true })
	return nil
}

// peer picks the ready member that tells the cluster of a join or a leave: the oldest of the first role that has one.
func (p *planner) peer(of state.Instance, avoid []state.Instance) (string, error) {
	for _, role := range p.spec(of.Cluster).Recipe.Roles {
		if role.Name != of.Role && role.Leave == "" && !role.Joins() && role.Name != p.role(of).Follows {
			continue
		}
		for _, i := range Voters(p.members(of.Cluster), role.Name) {
			if i.ID != of.ID && p.ready(i) && !includes(avoid, i.ID) {
				return i.ID, nil
			}
		}
	}
	for _, i := range p.members(of.Cluster) {
		if i.ID != of.ID && i.Member && p.ready(i) && !includes(avoid, i.ID) {
			return i.ID, nil
		}
	}
	others := where(p.members(of.Cluster), func(i state.Instance) bool { return i.ID != of.ID && !includes(avoid, i.ID) })
	return "", p.noneReady(others, fault.Refuse("%s has no ready member to tell of %s", of.Cluster, of.ID).
		WithHint("its membership can change only while it runs: `berth start %s` first", of.Cluster))
}

func (p *planner) stop(name string) error {
	picked, err := p.selected(name)
	if err != nil {
		return err
	}
	if err := p.checkPartial(picked); err != nil {
		return err
	}
	// The wish is recorded for those out of reach too, so that nothing starts them when their host is back.
	all, _ := p.goal.Select.Pick(p.fleet, name)
	for _, i := range where(all, func(i state.Instance) bool { return p.unreachable(i.Host) && i.Wish != state.Halt }) {
		i.Wish, i.Serving, i.Failed = state.Halt, false, false
		p.fleet.Instances[i.ID], p.plan.Intent.Instances = i, append(p.plan.Intent.Instances, i)
		p.stage(Step{Action: DoRecord, Cluster: name, Why: i.ID + " is not to be started"})
	}
	return p.stopRoles(name, where(picked, func(i state.Instance) bool { return i.Wish != state.Halt || i.Serving || p.live[i.ID].Processes > 0 }), false)
}

func (p *planner) checkPartial(picked []state.Instance) error {
	if s := p.goal.Select; s.Roles == nil && s.Hosts == nil && s.IDs == nil {
		return nil
	}
	return p.checkQuorum(picked, false)
}

// stopRoles goes through the roles backward.
func (p *planner) stopRoles(name string, targets []state.Instance, forNow bool) error {
	if err := p.withdraw(name, targets); err != nil {
		return err
	}
	for _, role := range slices.Backward(p.spec(name).Recipe.Roles) {
		var steps []Step
		for _, i := range ofRole(targets, role.Name) {
			step := stepFor(DoStop, i)
			step.ForNow = forNow
			steps = append(steps, step)
			if p.setUp(i.ID, false); !forNow {
				p.edit(i.ID, func(i *state.Instance) { i.Wish = state.Halt })
			}
		}
		p.stage(steps...)
	}
	return nil
}

func (p *planner) restart(name string) error {
	picked, err := p.selected(name)
	if err != nil {
		return err
	}
	if err := cmp.Or(Unreached(words.Keys(p.skipped), p.seen), p.checkPresent(picked)); err != nil {
		return err
	}
	if p.goal.Rolling {
		return p.restartRolling(name, picked)
	}
	if err := p.checkPartial(picked); err != nil {
		return err
	}
	if err := p.stopRoles(name, where(picked, func(i state.Instance) bool { return i.Launched }), true); err != nil {
		return err
	}
	return p.bringUp(name, p.fresh(picked))
}

// fresh gives the same instances as the steps so far leave them.
func (p *planner) fresh(all []state.Instance) []state.Instance {
	now := make([]state.Instance, len(all))
	for n, i := range all {
		now[n] = p.fleet.Instances[i.ID]
	}
	return now
}

func (p *planner) restartRolling(name string, picked []state.Instance) error {
	if idle := where(picked, func(i state.Instance) bool { return i.Wish != state.Run }); len(idle) > 0 {
		p.note("stopped, and left so: %s", idList(idle))
	}
	if err := p.startRoles(name, where(picked, func(i state.Instance) bool { return i.Wish == state.Run && !p.alive(i) }), false); err != nil {
		return err
	}
	running := where(picked, func(i state.Instance) bool {
		return p.seen[i.Host].Instances[i.ID].Alive || p.seen[i.Host].Offline && i.Serving
	})
	return p.roll(name, running, func(i state.Instance) Step {
		step := stepFor(DoRestart, i)
		step.Then = ThenRestart
		return step
	})
}

// roll takes running instances a batch at a time: role by role, the unready first and the leader last.
func (p *planner) roll(name string, targets []state.Instance, stepOf func(state.Instance) Step) error {
	for _, role := range p.spec(name).Recipe.Roles {
		for _, batch := range p.batches(&role, p.leaderLast(ofRole(targets, role.Name))) {
			var steps []Step
			var restarted []state.Instance
			for _, i := range batch {
				step := stepOf(i)
				if step.Then == ThenRestart {
					step.Guard = role.Quorum && !p.goal.Force && p.ready(i) && len(where(p.members(name), installed)) > 1
					restarted = append(restarted, i)
				}
				steps = append(steps, step)
			}
			if err := cmp.Or(p.checkQuorum(restarted, false), p.withdraw(name, restarted)); err != nil {
				return err
			}
			p.stage(steps...)
			for _, i := range restarted {
				p.setUp(i.ID, true)
			}
		}
	}
	return nil
}

// batches takes a quorum's ready members one at a time, and its unready ones together: they may need one another to be ready.
func (p *planner) batches(role *recipes.Role, ordered []state.Instance) [][]state.Instance {
	if !role.Quorum {
		return slices.Collect(slices.Chunk(ordered, max(p.goal.Batch, 1)))
	}
	unready := len(ordered) - len(where(ordered, p.ready))
	return slices.AppendSeq([][]state.Instance{ordered[:unready]}, slices.Chunk(ordered[unready:], 1))
}

func (p *planner) leaderLast(all []state.Instance) []state.Instance {
	rank := func(i state.Instance) int {
		if live := p.live[i.ID]; live.Leader && live.Ready {
			return 2
		} else if live.Ready {
			return 1
		}
		return 0
	}
	slices.SortStableFunc(all, func(a, b state.Instance) int { return cmp.Compare(rank(a), rank(b)) })
	return all
}
