package plan

import (
	"slices"

	"github.com/berth-cli/berth/internal/facts"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/inventory"
	"github.com/berth-cli/berth/state"
)

// Verb is the kind of goal.
type Verb string

// Most verbs are commands. Mend follows a failed run, and Heal is a watcher's.
const (
	Apply     Verb = "apply"
	Install   Verb = "install"
	Start     Verb = "start"
	Stop      Verb = "stop"
	Restart   Verb = "restart"
	Scale     Verb = "scale"
	Delete    Verb = "delete"
	Rollback  Verb = "rollback"
	Rebalance Verb = "rebalance"
	Heal      Verb = "heal"
	Mend      Verb = "mend"
)

// Goal is what a command asks for.
type Goal struct {
	Verb     Verb     `json:"verb"`
	Clusters []string `json:"clusters"`
	// Wants has what the inventory says of those Clusters that it lists. Only Apply and Install have a Spec in it.
	Wants map[string]Want `json:"wants,omitempty"`
	// Hosts has every host of the inventory and of the state.
	Hosts  map[string]inventory.Host `json:"hosts"`
	Select Selection                 `json:"select,omitzero"`

	Role   string   `json:"role,omitempty"`
	Add    []string `json:"add,omitempty"`
	Remove []string `json:"remove,omitempty"`

	Start    bool `json:"start,omitempty"`
	Prune    bool `json:"prune,omitempty"`
	Rolling  bool `json:"rolling,omitempty"`
	Batch    int  `json:"batch,omitempty"`
	Force    bool `json:"force,omitempty"`
	Abandon  bool `json:"abandon,omitempty"`
	KeepData bool `json:"keep_data,omitempty"`
	// Revert names the cluster whose rollout Mend is to undo.
	Revert string `json:"revert,omitempty"`
}

// Want is a cluster as it should be.
type Want struct {
	Spec  state.Spec                     `json:"spec"`
	Roles map[string]inventory.Placement `json:"roles"`
}

// Input is all that a plan depends on.
type Input struct {
	Goal  Goal
	Fleet *state.Fleet
	Seen  map[string]*facts.Host
	// Secrets has a digest of each cluster's secrets, where they were fetched.
	Secrets map[string]string
}

// Scope is what must be observed before a goal can be planned.
type Scope struct {
	Clusters []string
	// Hosts gives the roots under which each host has instances.
	Hosts map[string][]string
}

// Add takes in a root on a host.
func (s Scope) Add(host, root string) {
	if !slices.Contains(s.Hosts[host], root) {
		s.Hosts[host] = words.Unique(s.Hosts[host], []string{root})
	}
}

// ScopeOf takes in the goal's clusters, those that use them, and the hosts that any of them has or may get.
func ScopeOf(goal Goal, fleet *state.Fleet) Scope {
	clusters, hosts := withUsers(fleet, goal.Clusters), map[string][]string{}
	for _, name := range goal.Clusters {
		for _, placement := range goal.Wants[name].Roles {
			for _, host := range placement.Hosts {
				hosts[host] = nil
			}
		}
	}
	if fleet.Runs == 0 && len(goal.Wants) > 0 {
		// The state may be a lost one, and the cluster on other hosts than the inventory now gives it.
		for host := range goal.Hosts {
			hosts[host] = nil
		}
	}
	for _, host := range goal.Add {
		hosts[host] = nil
	}
	for _, instance := range fleet.Instances {
		if clusters[instance.Cluster] {
			hosts[instance.Host] = nil
		}
	}
	for _, gone := range fleet.Departed {
		if gone.Abandoned && goal.Prune {
			hosts[gone.Host] = nil
		}
	}
	addRoot := func(host, root string) {
		if _, wanted := hosts[host]; wanted {
			Scope{Hosts: hosts}.Add(host, root)
		}
	}
	for _, instance := range fleet.Instances {
		addRoot(instance.Host, instance.Root)
	}
	for _, gone := range fleet.Departed {
		if gone.Abandoned {
			addRoot(gone.Host, gone.Root)
			clusters[gone.Cluster] = true // on any host, since that may have another name by now
		}
	}
	return Scope{words.Keys(clusters), hosts}
}
