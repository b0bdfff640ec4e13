package operate

import (
	"context"
	"slices"

	"github.com/berth-cli/berth/internal/facts"
	"github.com/berth-cli/berth/internal/node"
	"github.com/berth-cli/berth/internal/pack"
	"github.com/berth-cli/berth/internal/plan"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/state"
)

// Status is what runs where.
type Status struct {
	Epoch    uint64          `json:"epoch"`
	Offline  bool            `json:"offline,omitempty"`
	Clusters []ClusterStatus `json:"clusters"`
	// Unreached says why some hosts did not answer.
	Unreached error `json:"-"`
}

// ClusterStatus is one cluster.
type ClusterStatus struct {
	Name    string `json:"name"`
	Recipe  string `json:"recipe"`
	Package string `json:"package,omitempty"`
	// Unfinished is the command that a run began and has not ended.
	Unfinished string `json:"unfinished,omitempty"`
	// Outdated means that the hosts have seen a change that this state has not.
	Outdated  bool             `json:"outdated,omitempty"`
	Instances []InstanceStatus `json:"instances"`
}

// InstanceStatus is one instance.
type InstanceStatus struct {
	ID      string         `json:"id"`
	Role    string         `json:"role"`
	Host    string         `json:"host"`
	Address string         `json:"address"`
	Joined  uint64         `json:"joined"`
	Index   int            `json:"index"`
	Status  string         `json:"status"`
	PID     int            `json:"pid"`
	Ports   map[string]int `json:"ports"`
	Dir     string         `json:"dir"`
	Uptime  float64        `json:"uptime_seconds"`
	Memory  int64          `json:"memory_bytes"`
	CPU     float64        `json:"cpu_seconds"`
	Leader  bool           `json:"leader,omitempty"`
	Follows string         `json:"follows,omitempty"`
	Detail  string         `json:"detail,omitempty"`
}

// AsItShouldBe is false if any instance is other than the operator left it, a run is unfinished, or the state is outdated.
func (s *Status) AsItShouldBe() bool {
	return !slices.ContainsFunc(s.Clusters, func(c ClusterStatus) bool {
		return c.Unfinished != "" || c.Outdated || slices.ContainsFunc(c.Instances, func(i InstanceStatus) bool {
			return i.Status != "running" && i.Status != "stopped" && i.Status != "installed"
		})
	})
}

// named gives the clusters asked for, or all.
func named(fleet *state.Fleet, names []string) ([]string, error) {
	for _, name := range names {
		if _, exists := fleet.Clusters[name]; !exists {
			return nil, plan.NoCluster(fleet, name)
		}
	}
	if len(names) == 0 {
		return words.Keys(fleet.Clusters), nil
	}
	return names, nil
}

// Status asks the hosts of these clusters, or of all. It takes no lock.
func (s *Session) Status(ctx context.Context, names []string) (*Status, error) {
	fleet, err := s.Fleet(ctx)
	if err != nil {
		return nil, err
	}
	if names, err = named(fleet, names); err != nil {
		return nil, err
	}
	seen := s.observe(ctx, scopeOf(fleet, names), node.Query{Usage: true, Leader: true})
	status := &Status{Epoch: fleet.Epoch, Offline: s.Offline, Clusters: []ClusterStatus{}, Unreached: plan.Unreached(words.Keys(seen), seen)}
	for _, name := range names {
		cluster := fleet.Clusters[name]
		shown := ClusterStatus{Name: name, Recipe: cluster.Spec.Recipe.Name, Unfinished: cluster.Unfinished.Command}
		if plan.Outdated(fleet, name, seen) {
			// A run of this very state may have been at work since it was read.
			now, err := s.Store.Load(ctx)
			shown.Outdated = err == nil && now.Clusters[name].Revision == cluster.Revision && now.Runs == fleet.Runs && plan.Outdated(now, name, seen)
		}
		if cluster.Spec.Package.Source != "" {
			shown.Package = pack.Name(cluster.Spec.Package.Source)
		}
		for _, i := range fleet.Members(name) {
			shown.Instances = append(shown.Instances, instanceStatus(i, seen[i.Host]))
		}
		status.Clusters = append(status.Clusters, shown)
	}
	return status, ctx.Err()
}

func instanceStatus(i state.Instance, host *facts.Host) InstanceStatus {
	live := host.Instances[i.ID]
	if host.Offline {
		up := i.Wish == state.Run && !i.Failed
		live = facts.Instance{Present: true, Alive: up, Ready: up && i.Serving}
	}
	status := InstanceStatus{ID: i.ID, Role: i.Role, Host: i.Host, Address: i.Address, Joined: i.Joined, Index: i.Index, PID: live.PID, Ports: i.Ports, Dir: i.Dir(),
		Uptime: live.Uptime.Seconds(), Memory: live.Memory, CPU: live.CPU.Seconds(), Leader: live.Leader, Follows: i.Follows}
	switch {
	case host.Err != nil:
		status.Status = "unreachable"
	case i.Phase == state.Pending:
		status.Status = "pending"
	case live.Ready:
		status.Status = "running"
	case live.Alive:
		status.Status = "unready"
	case !live.Present && i.Left == 0:
		status.Status, status.Detail = "dead", "its directory is gone"
	case !i.Launched:
		status.Status = "installed"
	case i.Wish == state.Run:
		status.Status = "dead"
	default:
		status.Status = "stopped"
	}
	if i.Left != 0 {
		status.Detail = "being removed"
	}
	return status
}
