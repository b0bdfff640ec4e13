package operate

import (
	"context"

	"github.com/berth-cli/berth/alloc"
	"github.com/berth-cli/berth/internal/engine"
	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/model"
	"github.com/berth-cli/berth/internal/node"
	"github.com/berth-cli/berth/internal/plan"
)

// Partitions is the recorded table, and where the service says otherwise.
type Partitions struct {
	engine.Published
	MinInstances int      `json:"min_instances"`
	Differences  []string `json:"differences,omitempty"`
}

func (s *Session) sharded(ctx context.Context, name string) (*model.Fleet, error) {
	fleet, err := s.Fleet(ctx)
	switch {
	case err != nil:
		return nil, err
	case !fleet.Has(name):
		return nil, plan.NoCluster(fleet, name)
	case fleet.Clusters[name].Spec().Recipe.Partitions == nil:
		return nil, plan.NoPartitions(name)
	}
	return fleet, nil
}

// Partitions asks the hosts only if the recipe can say what an instance really owns.
func (s *Session) Partitions(ctx context.Context, name string) (*Partitions, error) {
	fleet, err := s.sharded(ctx, name)
	if err != nil {
		return nil, err
	}
	recipe := fleet.Clusters[name].Spec().Recipe.Partitions
	result := &Partitions{Published: engine.Publish(fleet, name), MinInstances: max(recipe.MinInstances, 1)}
	if table, assigned := fleet.Tables[name]; assigned && recipe.Owned != "" && !s.Offline {
		seen := s.observe(ctx, scopeOf(fleet, []string{name}), node.Query{})
		s.askOwners(ctx, fleet, []string{name}, seen)
		owned := func(i model.Instance) plan.Answer { return plan.Answer{Owned: seen[i.Host].Instances[i.ID].Owned} }
		result.Differences = plan.Reconcile(fleet.Clusters[name], table, fleet.Of(name), owned).Differences
	}
	return result, ctx.Err()
}

// Located is where some keys live.
type Located struct {
	Epoch uint64       `json:"epoch"`
	Keys  []LocatedKey `json:"keys"`
}

// LocatedKey is one of them.
type LocatedKey struct {
	Key       string         `json:"key"`
	Partition int            `json:"partition"`
	Status    string         `json:"status"`
	Instance  string         `json:"instance"`
	Host      string         `json:"host"`
	Address   string         `json:"address"`
	Ports     map[string]int `json:"ports"`
}

// Locate answers from the state alone.
func (s *Session) Locate(ctx context.Context, name string, keys []string) (*Located, error) {
	fleet, err := s.sharded(ctx, name)
	if err != nil {
		return nil, err
	}
	recipe := fleet.Clusters[name].Spec().Recipe.Partitions
	table, assigned := fleet.Tables[name]
	if !assigned {
		return nil, fault.Refuse("the partitions of %s are not assigned yet", name).
			WithHint("that happens once %d of its %s instances are ready", max(recipe.MinInstances, 1), recipe.Role)
	}
	located := &Located{Epoch: table.Epoch}
	for _, key := range keys {
		partition := alloc.PartitionOf(recipe.Hash, key, len(table.Owners))
		owner := fleet.Instances[table.Owners[partition]]
		located.Keys = append(located.Keys, LocatedKey{
			Key: key, Partition: partition, Status: table.Status(partition),
			Instance: owner.ID, Host: owner.Host, Address: owner.Address, Ports: fleet.Clusters[name].PortsOf(owner),
		})
	}
	return located, nil
}
