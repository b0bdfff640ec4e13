package plan

import (
	"slices"
	"strings"
	"time"

	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/state"
)

// Selection narrows a command to some instances. An empty list does not narrow.
type Selection struct {
	Roles []string `json:"roles,omitempty"`
	Hosts []string `json:"hosts,omitempty"`
	IDs   []string `json:"instances,omitempty"`
}

// Pick gives the selected instances of a cluster, and refuses a name that selects nothing.
func (s Selection) Pick(fleet *state.Fleet, cluster string) ([]state.Instance, error) {
	record, ok := fleet.Clusters[cluster]
	if !ok {
		return nil, NoCluster(fleet, cluster)
	}
	all := fleet.Members(cluster)
	hosts := map[string]bool{}
	for _, i := range all {
		hosts[i.Host] = true
	}
	for _, role := range s.Roles {
		if record.Spec.Recipe.Role(role) == nil {
			return nil, fault.Refuse("%s has no role %q%s", cluster, role, words.Suggest(role, record.Spec.Recipe.RoleNames()))
		}
	}
	for _, host := range s.Hosts {
		if !containsFold(words.Keys(hosts), host) {
			return nil, fault.Refuse("%s has no instance on %q%s", cluster, host, words.Suggest(host, words.Keys(hosts)))
		}
	}
	for _, id := range s.IDs {
		if fleet.Instances[id].Cluster != cluster {
			return nil, noInstance(fleet, cluster, id, all)
		}
	}
	picked := where(all, func(i state.Instance) bool {
		return (s.Roles == nil || slices.Contains(s.Roles, i.Role)) && (s.Hosts == nil || containsFold(s.Hosts, i.Host)) && (s.IDs == nil || slices.Contains(s.IDs, i.ID))
	})
	if len(picked) == 0 {
		return nil, fault.Refuse("no instance of %s fits all of --role, --host and --instance", cluster).WithHint("`berth status %s` lists them", cluster)
	}
	return picked, nil
}

func containsFold(names []string, name string) bool {
	return slices.ContainsFunc(names, func(other string) bool { return strings.EqualFold(other, name) })
}

func noInstance(fleet *state.Fleet, cluster, id string, all []state.Instance) error {
	if gone, ok := fleet.Departed[id]; ok {
		return fault.Refuse("%s left at epoch %d, on %s", id, gone.Left, gone.At.Format(time.RFC3339)).
			WithHint("an id is never used again; `berth status %s` lists today's", cluster)
	}
	if other, ok := fleet.Instances[id]; ok {
		return fault.Refuse("%s belongs to the cluster %s, not to %s", id, other.Cluster, cluster)
	}
	return fault.Refuse("%s has no instance %q", cluster, id).WithHint("its instances are %s", idList(all))
}

func idList(all []state.Instance) string {
	const most = 12
	var ids []string
	for _, i := range all[:min(len(all), most)] {
		ids = append(ids, i.ID)
	}
	if len(all) > most {
		ids = append(ids, "and more")
	}
	return strings.Join(ids, ", ")
}

// NoCluster is the error for a name that the state does not have.
func NoCluster(fleet *state.Fleet, name string) error {
	return fault.Refuse("no cluster named %q is installed%s", name, words.Suggest(name, words.Keys(fleet.Clusters))).
		WithHint("`berth status` lists the clusters, and `berth install %s` installs one from the inventory", name)
}

// Existed reports whether the state remembers a cluster of this name that is gone.
func Existed(fleet *state.Fleet, cluster string) bool {
	for _, gone := range fleet.Departed {
		if gone.Cluster == cluster {
			return true
		}
	}
	return false
}

// selected gives the installed instances that the goal names, on the hosts that can be reached.
func (p *planner) selected(cluster string) ([]state.Instance, error) {
	picked, err := p.goal.Select.Pick(p.fleet, cluster)
	return p.within(where(picked, func(i state.Instance) bool { return installed(i) && (i.Left == 0 || p.goal.Verb == Stop) })), err
}
