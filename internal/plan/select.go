package plan

import (
	"slices"
	"strings"
	"time"

	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/model"
	"github.com/berth-cli/berth/internal/words"
)

// Selection narrows a command to some instances. An empty list does not narrow.
type Selection struct {
	Roles []string `json:"roles,omitempty"`
	Hosts []string `json:"hosts,omitempty"`
	IDs   []string `json:"instances,omitempty"`
}

// Pick gives the selected instances of a cluster, and refuses a name that selects nothing.
func (s Selection) Pick(fleet *model.Fleet, cluster string) (model.Instances, error) {
	if !fleet.Has(cluster) {
		return nil, NoCluster(fleet, cluster)
	}
	if err := s.checkNames(fleet, cluster); err != nil {
		return nil, err
	}
	picked := fleet.Of(cluster).Where(s.has)
	if len(picked) == 0 {
		return nil, fault.Refuse("no instance of %s fits all of --role, --host and --instance", cluster).
			WithHint("`berth status %s` lists them", cluster)
	}
	return picked, nil
}

func (s Selection) has(i model.Instance) bool {
	roleFits := s.Roles == nil || slices.Contains(s.Roles, i.Role)
	hostFits := s.Hosts == nil || containsFold(s.Hosts, i.Host)
	idFits := s.IDs == nil || slices.Contains(s.IDs, i.ID)
	return roleFits && hostFits && idFits
}

func (s Selection) checkNames(fleet *model.Fleet, cluster string) error {
	recipe, all := fleet.Clusters[cluster].Spec().Recipe, fleet.Of(cluster)
	for _, role := range s.Roles {
		if recipe.Role(role) == nil {
			return fault.Refuse("%s has no role %q%s", cluster, role, words.Suggest(role, recipe.RoleNames()))
		}
	}
	for _, host := range s.Hosts {
		if !containsFold(all.Hosts(), host) {
			return fault.Refuse("%s has no instance on %q%s", cluster, host, words.Suggest(host, all.Hosts()))
		}
	}
	for _, id := range s.IDs {
		if fleet.Instances[id].Cluster != cluster {
			return noInstance(fleet, cluster, id, all)
		}
	}
	return nil
}

func containsFold(names []string, name string) bool {
	return slices.ContainsFunc(names, func(other string) bool { return strings.EqualFold(other, name) })
}

func noInstance(fleet *model.Fleet, cluster, id string, all model.Instances) error {
	if gone, ok := fleet.Departed[id]; ok {
		return fault.Refuse("%s left at epoch %d, on %s", id, gone.Left, gone.At.Format(time.RFC3339)).
			WithHint("an id is never used again; `berth status %s` lists today's", cluster)
	}
	if other, ok := fleet.Instances[id]; ok {
		return fault.Refuse("%s belongs to the cluster %s, not to %s", id, other.Cluster, cluster)
	}
	return fault.Refuse("%s has no instance %q", cluster, id).WithHint("its instances are %s", idList(all))
}

// NoCluster is the error for a name that the state does not have.
func NoCluster(fleet *model.Fleet, name string) error {
	return fault.Refuse("no cluster named %q is installed%s", name, words.Suggest(name, words.Keys(fleet.Clusters))).
		WithHint("`berth status` lists the clusters, and `berth install %s` installs one from the inventory", name)
}
