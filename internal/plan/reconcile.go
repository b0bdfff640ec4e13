package plan

import (
	"fmt"
	"slices"

	"github.com/berth-cli/berth/alloc"
	"github.com/berth-cli/berth/internal/model"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/state"
)

// Reconciled is a table as the service has it.
type Reconciled struct {
	Table state.Table
	// Follows gives the new leader of each instance that a failover has turned.
	Follows     map[string]string
	Differences []string
}

// Answer is what an instance says that it owns.
type Answer struct {
	// Owned is nil if it did not answer.
	Owned *[]int
	// Gone means that it has lost its directory, and so can have nothing to say.
	Gone bool
}

// Reconcile corrects a table by what each instance says that it owns.
func Reconcile(
	cluster model.Cluster, table state.Table, all model.Instances, answerOf func(model.Instance) Answer,
) Reconciled {
	claimants, answered, allAnswered := map[int][]string{}, map[string]bool{}, true
	for _, i := range all {
		answer := answerOf(i)
		if answer.Owned == nil {
			allAnswered = allAnswered && answer.Gone
			continue
		}
		answered[i.ID] = true
		for _, n := range *answer.Owned {
			claimants[n] = append(claimants[n], i.ID)
		}
	}
	found := Reconciled{Table: table.Clone(), Follows: map[string]string{}}
	all = withHeirsAttached(cluster, table, all, claimants)
	heirs := heirsAmong(all, claimants)
	for _, heir := range heirs {
		found.turn(all, heir)
	}
	taken := found.takeClaims(claimants, func(owner string) bool { return allAnswered && answered[owner] })
	for _, id := range words.Keys(taken) {
		found.Differences = append(found.Differences, fmt.Sprintf("%s owns %s", id, alloc.FormatList(taken[id])))
	}
	for _, heir := range heirs {
		found.Differences = append(found.Differences, fmt.Sprintf("%s has taken over from %s", heir.ID, heir.Follows))
	}
	return found
}

// withHeirsAttached fills in whom an unattached follower has followed, if it shows that by having taken over.
func withHeirsAttached(
	cluster model.Cluster, table state.Table, all model.Instances, claimants map[int][]string,
) model.Instances {
	all = slices.Clone(all)
	for at, i := range all {
		if !cluster.IsUnattached(i) {
			continue
		}
		for n, owner := range table.Owners {
			if owner != i.ID && slices.Equal(claimants[n], []string{i.ID}) {
				all[at].Follows = owner
			}
		}
	}
	return all
}

// heirsAmong finds the followers that alone claim a partition.
func heirsAmong(all model.Instances, claimants map[int][]string) model.Instances {
	owns := map[string]bool{}
	for _, claim := range claimants {
		if len(claim) == 1 {
			owns[claim[0]] = true
		}
	}
	return all.Where(func(i model.Instance) bool { return i.Follows != "" && owns[i.ID] })
}

// turn gives an heir its leader's place: the leader and its other followers follow it, and it takes over the moves,
// and the partitions of which the leader has yet to be told.
func (r Reconciled) turn(all model.Instances, heir model.Instance) {
	for _, i := range all {
		if i.ID == heir.Follows || i.Follows == heir.Follows {
			r.Follows[i.ID] = heir.ID
		}
	}
	r.Follows[heir.ID] = ""
	for n, target := range r.Table.Targets {
		switch {
		case target == heir.Follows:
			r.Table.Targets[n] = heir.ID
		case r.Table.Owners[n] == heir.Follows && (target != "" || !r.Table.Online[n]):
			r.Table.Owners[n] = heir.ID
		}
	}
}

// takeClaims corrects the owners, and gives the partitions that each new owner has taken.
func (r Reconciled) takeClaims(claimants map[int][]string, allHeard func(owner string) bool) map[string][]int {
	table, taken := r.Table, map[string][]int{}
	for n, owner := range table.Owners {
		// Two claims are a handover in progress, and so is a claim by the target of a pending move.
		switch claim := claimants[n]; {
		case len(claim) == 1 && claim[0] != owner && claim[0] != table.Targets[n]:
			table.Owners[n] = claim[0]
			table.Online[n] = true
			taken[claim[0]] = append(taken[claim[0]], n)
		case len(claim) == 0 && allHeard(owner) && table.Online[n] && table.Targets[n] == "":
			table.Online[n] = false
			taken["nobody"] = append(taken["nobody"], n)
		}
	}
	return taken
}
