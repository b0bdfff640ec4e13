package plan

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/berth-cli/berth/alloc"
	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/state"
)

// reconcile takes the service's word for who owns what.
func (p *planner) reconcile(name string) {
	table, assigned := p.fleet.Tables[name]
	if !assigned {
		return
	}
	table, follows, differences := Reconcile(table, p.members(name), func(i state.Instance) *[]int { return p.live[i.ID].Owned })
	if len(differences) == 0 {
		return
	}
	p.note("%s differs from its table, and berth takes the service's word: %s", name, strings.Join(differences, "; "))
	p.setTable(name, table, "take the service's word")
	p.plan.Steps[len(p.plan.Steps)-1].Follows = follows
	for id, followed := range follows {
		p.edit(id, func(i *state.Instance) { i.Follows, i.Promoted = followed, followed == "" })
	}
}

// Reconcile corrects a table by what each instance says that it owns. It also
// gives the new leader of each instance that a failover has turned, and the differences in words.
func Reconcile(table state.Table, members []state.Instance, owned func(state.Instance) *[]int) (state.Table, map[string]string, []string) {
	claimants, allAnswered := map[int][]string{}, true
	for _, i := range members {
		list := owned(i)
		if list == nil {
			allAnswered = false
			continue
		}
		for _, n := range *list {
			claimants[n] = append(claimants[n], i.ID)
		}
	}
	table = table.Clone()
	follows := failovers(table, members, claimants)
	taken := map[string][]int{}
	for n, owner := range table.Owners {
		// Two claims are a handover in progress, and so is a claim by the target of a pending move.
		switch claim := claimants[n]; {
		case len(claim) == 1 && claim[0] != owner && claim[0] != table.Targets[n]:
			table.Owners[n], table.Online[n], taken[claim[0]] = claim[0], true, append(taken[claim[0]], n)
		case len(claim) == 0 && allAnswered && table.Online[n] && table.Targets[n] == "":
			table.Online[n], taken["nobody"] = false, append(taken["nobody"], n)
		}
	}
	var differences []string
	for _, id := range words.Keys(taken) {
		differences = append(differences, fmt.Sprintf("%s owns %s", id, alloc.FormatList(taken[id])))
	}
	for _, i := range where(members, func(i state.Instance) bool { return i.Follows != "" && follows[i.Follows] == i.ID }) {
		differences = append(differences, fmt.Sprintf("%s has taken over from %s", i.ID, i.Follows))
	}
	return table, follows, differences
}

// failovers finds the followers that own something, and gives each its leader's place, in pending moves too.
func failovers(table state.Table, members []state.Instance, claimants map[int][]string) map[string]string {
	owns, follows := map[string]bool{}, map[string]string{}
	for _, claim := range claimants {
		owns[claim[0]] = owns[claim[0]] || len(claim) == 1
	}
	for _, heir := range where(members, func(i state.Instance) bool { return i.Follows != "" && owns[i.ID] }) {
		for _, i := range where(members, func(i state.Instance) bool { return i.ID == heir.Follows || i.Follows == heir.Follows }) {
			follows[i.ID] = heir.ID
		}
		follows[heir.ID] = ""
		for n, target := range table.Targets {
			if target == heir.Follows {
				table.Targets[n] = heir.ID
			} else if target != "" && table.Owners[n] == heir.Follows {
				table.Owners[n] = heir.ID
			}
		}
	}
	return follows
}

// follow gives each follower that lacks one an instance to follow, on another host.
func (p *planner) follow(name string) error {
	members := p.members(name)
	for _, i := range members {
		role := p.role(i)
		led := role.Follows != "" && !i.Promoted || i.Follows != ""
		if !led || !p.ready(i) || includes(members, i.Follows) {
			continue
		}
		leader, err := p.leaderFor(i, cmp.Or(role.Follows, i.Role))
		if err != nil {
			return err
		}
		step := stepFor(DoFollow, i)
		step.Target = leader
		p.stage(step)
		p.edit(i.ID, func(i *state.Instance) { i.Follows = leader })
	}
	return nil
}

// leaderFor picks the one with the fewest followers. Among equals it takes one
// on a host where followers still wait, so that the last of them is not left with only its neighbour.
func (p *planner) leaderFor(follower state.Instance, role string) (string, error) {
	members, followers := p.members(follower.Cluster), map[string]int{}
	for _, i := range members {
		followers[i.Follows]++
	}
	leaders := where(members, func(i state.Instance) bool { return i.Follows == "" && (i.Role == role || i.Promoted) && p.ready(i) })
	waiting := map[string]int{}
	for _, i := range members {
		if p.role(i).Follows == role && !i.Promoted && !includes(members, i.Follows) {
			waiting[i.Host]++
		}
	}
	leaders = where(leaders, func(i state.Instance) bool { return i.Host != follower.Host })
	if len(leaders) == 0 {
		return "", fault.Refuse("%s has no ready %s on another host than %s for %s to follow", follower.Cluster, role, follower.Host, follower.ID).
			WithHint("a follower on its leader's host would be lost with it; place it on another")
	}
	return slices.MinFunc(leaders, func(a, b state.Instance) int {
		return cmp.Or(cmp.Compare(followers[a.ID], followers[b.ID]), cmp.Compare(waiting[b.Host], waiting[a.Host]))
	}).ID, nil
}
