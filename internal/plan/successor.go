package plan

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/model"
	"github.com/berth-cli/berth/state"
)

// checkSuccessor refuses the changes that no rollout can make.
func (r rollout) checkSuccessor(next *state.Spec) error {
	const anew = "put it back, or install a new cluster beside this one"
	old := r.cluster().Spec()
	if old.Recipe.Name != next.Recipe.Name {
		return fault.Refuse("%s was installed from the recipe %s, and cannot become %s",
			r.name, old.Recipe.Name, next.Recipe.Name).WithHint(anew)
	}
	if old.RunAs != next.RunAs {
		return fault.Refuse("the files of %s belong to %s, so run_as cannot become %s", r.name, old.RunAs, next.RunAs).
			WithHint(anew)
	}
	if r.partitions().assigned() && !samePartitions(old, next) {
		return fault.Refuse("the count, hash and role of the partitions of %s are fixed, "+
			"since its keys are placed by them", r.name).WithHint(anew)
	}
	if err := cmp.Or(r.checkRoles(next), r.volumes().checkKept(next)); err != nil {
		return err
	}
	return r.users().checkPorts(next)
}

func samePartitions(old, next *state.Spec) bool {
	a, b := old.Recipe.Partitions, next.Recipe.Partitions
	return b != nil && a.Count == b.Count && a.Hash == b.Hash && a.Role == b.Role
}

func (r rollout) checkRoles(next *state.Spec) error {
	for _, i := range r.everyone().Where(model.Instance.OnDisk) {
		if next.Recipe.Role(i.Role) == nil {
			ids := strings.Join(r.everyone().OfRole(i.Role).IDs(), ",")
			return fault.Refuse("the recipe no longer has the role %s, and %s does", i.Role, i.ID).
				WithHint("remove the role's instances first, with `berth scale %s --remove %s`", r.name, ids)
		}
	}
	return nil
}

// checkFirstRole refuses a recipe with another role in first place. The cluster's plain `hosts` would pass
// to that role, and leave every instance of the old one surplus.
func (p placement) checkFirstRole(want Want) error {
	old, next := p.recipe().Roles[0].Name, want.Spec.Recipe.Roles[0].Name
	present := p.staying().OfRole(old)
	if old == next || len(present) == 0 || want.Roles[old].Size() > 0 || want.Spec.Recipe.Role(old) == nil {
		return nil
	}
	var hosts []string
	for _, i := range present {
		hosts = append(hosts, strconv.Quote(i.Host))
	}
	table := p.name
	if strings.Contains(table, ".") {
		table = strconv.Quote(table)
	}
	slices.Sort(hosts)
	lines := fmt.Sprintf("[clusters.%s.roles.%s]\nhosts = [%s]", table, old, strings.Join(hosts, ", "))
	return fault.Refuse("the first role of the recipe of %s is now %s, so its `hosts` no longer place the role %s",
		p.name, next, old).WithHint("keep `hosts` for %s, and add these lines to the inventory:\n%s", next, lines)
}
