package plan

import (
	"fmt"
	"slices"

	"github.com/berth-cli/berth/alloc"
	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/inventory"
	"github.com/berth-cli/berth/state"
)

// match compares a role's instances with a placement. It gives the hosts that
// lack one, and the instances that have no place. It never moves one that has.
func (p *planner) match(cluster, role string, want inventory.Placement) (add []string, surplus []state.Instance) {
	room := map[string]int{}
	for _, host := range want.Hosts {
		room[host]++
	}
	var placed []state.Instance
	for _, i := range ofRole(p.members(cluster), role) {
		if room[i.Host] == 0 {
			surplus = append(surplus, i)
			continue
		}
		if placed = append(placed, i); want.Count == nil {
			room[i.Host]--
		}
	}
	if want.Count == nil {
		for _, host := range want.Hosts {
			if room[host]--; room[host] >= 0 {
				add = append(add, host)
			}
		}
		return add, surplus
	}
	candidates := p.candidates(want.Hosts, placed)
	for _, host := range alloc.Evict(candidates, len(placed)-*want.Count) {
		youngest := where(placed, func(i state.Instance) bool { return i.Host == host && !includes(surplus, i.ID) })
		surplus = append(surplus, youngest[len(youngest)-1])
	}
	if reached := slices.DeleteFunc(slices.Clone(candidates), func(c alloc.Candidate) bool { return p.unreachable(c.Host) }); len(reached) > 0 {
		candidates = reached
	}
	return alloc.Place(candidates, *want.Count-len(placed)), surplus
}

func includes(all []state.Instance, id string) bool {
	return slices.ContainsFunc(all, func(i state.Instance) bool { return i.ID == id })
}

func (p *planner) candidates(hosts []string, placed []state.Instance) []alloc.Candidate {
	peers, listed := map[string]int{}, map[string]bool{}
	for _, i := range placed {
		peers[i.Host]++
	}
	var candidates []alloc.Candidate
	for _, host := range hosts {
		if !listed[host] {
			candidates = append(candidates, alloc.Candidate{Host: host, Zone: p.goal.Hosts[host].Zone, Peers: peers[host], Load: p.load[host]})
		}
		listed[host] = true
	}
	return candidates
}

// create gives new instances their ids and ports, as part of the plan's intent.
func (p *planner) create(name, roleName string, hosts []string) error {
	if err := Unreached(words.Unique(hosts), p.seen); err != nil || len(hosts) == 0 {
		return err
	}
	cluster := p.fleet.Clusters[name]
	role := cluster.Spec.Recipe.Role(roleName)
	founder := !p.hasRun(name)
	for _, host := range hosts {
		p.fleet.Epoch++
		cluster.LastIndex++
		i := state.Instance{
			ID: fmt.Sprintf("%s-%s-%d", name, roleName, p.fleet.Epoch), Cluster: name, Role: roleName,
			Host: host, Address: p.seen[host].Address, Root: p.seen[host].Root, Joined: p.fleet.Epoch, Index: cluster.LastIndex,
			Phase: state.Pending, Adding: true, Founder: founder, Member: founder || !role.Joins(),
		}
		var err error
		if p.remarks[i.ID], err = p.ports.give(&i, role, cluster.Spec.Bands); err != nil {
			return err
		}
		p.fleet.Instances[i.ID], p.ids[name] = i, append(p.ids[name], i.ID)
		p.load[host]++
		p.plan.Intent.Instances = append(p.plan.Intent.Instances, i)
		p.warnEphemeral(i)
	}
	p.fleet.Clusters[name] = cluster
	return nil
}

func (p *planner) warnEphemeral(i state.Instance) {
	span := p.seen[i.Host].Ephemeral
	if span.First > 0 && slices.ContainsFunc(i.PortList(), span.Contains) {
		p.note("%s gets ports in the ephemeral range %s, where an outgoing connection can take one while its instance is down; choose a band below it", i.Cluster, span)
	}
}

// installPending puts on disk all of a cluster's instances that are not yet.
func (p *planner) installPending(name string) error {
	spec := p.spec(name)
	pending := where(p.members(name), func(i state.Instance) bool { return i.Phase == state.Pending && spec.Recipe.Role(i.Role) != nil })
	if len(pending) == 0 {
		return nil
	}
	for _, i := range pending {
		if err := p.checkStillFree(i); err != nil {
			return err
		}
		p.edit(i.ID, func(i *state.Instance) { i.Phase = state.Installed })
	}
	var steps []Step
	viewer := p.viewer(name)
	for _, i := range pending {
		write, err := viewer.write(i, true)
		if err != nil {
			return err
		}
		step := stepFor(DoInstall, i)
		step.Write, step.Why = write, p.remarks[i.ID]
		steps = append(steps, step)
		p.wrote(i, write)
	}
	p.stage(steps...)
	return nil
}

// checkStillFree covers a run that was killed before its claims reached the host, where another state has been since.
func (p *planner) checkStillFree(i state.Instance) error {
	if _, resumed := p.before.Instances[i.ID]; !resumed || p.unreachable(i.Host) {
		return nil
	}
	for _, claim := range p.seen[i.Host].Claims {
		if claim.UID != p.fleet.Clusters[i.Cluster].UID && (claim.ID == i.ID || slices.ContainsFunc(i.PortList(), func(port int) bool { return slices.Contains(claim.Ports, port) })) {
			return fault.Refuse("%s, of another state, has taken the ports that were meant for %s on %s", claim.ID, i.ID, i.Host).
				WithHint("drop it with `berth scale %s --remove %s` or `berth delete %[1]s`, and add it again", i.Cluster, i.ID)
		}
	}
	return nil
}

func (p *planner) checkCount(name, role string, size int) error {
	if err := p.spec(name).Recipe.RoleOrBlank(role).Count.Check(size); err != nil {
		return fault.Refuse("the role %s of %s %v, and would have %d", role, name, err, size).WithHint("add or remove a different number of instances")
	}
	return nil
}
