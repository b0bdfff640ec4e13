package model

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/berth-cli/berth/state"
)

// Check tests the invariants for all that a change has touched. The fleet must have taken the change.
func (f *Fleet) Check(change Change) error {
	clusters := slices.Concat(change.DropClusters, slices.Collect(maps.Keys(change.Tables)))
	for _, cluster := range change.Clusters {
		clusters = append(clusters, cluster.Name)
	}
	var errs []error
	for _, name := range clusters {
		errs = append(errs, f.checkCluster(name))
	}
	for _, i := range change.Instances {
		if now, present := f.Instances[i.ID]; present {
			errs = append(errs, f.checkInstance(now))
		}
	}
	return errors.Join(errs...)
}

// CheckAll tests every invariant.
func (f *Fleet) CheckAll() error {
	return f.Check(Change{
		Clusters:  slices.Collect(maps.Values(f.Clusters)),
		Instances: slices.Collect(maps.Values(f.Instances)),
		Tables:    f.Tables,
	})
}

func (f *Fleet) checkCluster(name string) error {
	cluster, exists := f.Clusters[name]
	table, assigned := f.Tables[name]
	if !exists && (assigned || len(f.ids[name]) > 0) {
		return fmt.Errorf("%s is gone, and has records left", name)
	}
	for _, number := range cluster.named() {
		if cluster.Versions[number] == nil {
			return fmt.Errorf("%s names version %d, and lacks it", name, number)
		}
	}
	if exists && cluster.Target == 0 {
		return fmt.Errorf("%s has no target", name)
	}
	for _, i := range f.Of(name) {
		if err := f.checkInstance(i); err != nil {
			return err
		}
	}
	if assigned {
		return f.checkTable(cluster, table)
	}
	return nil
}

func (f *Fleet) checkTable(cluster Cluster, table state.Table) error {
	if partitions := cluster.Spec().Recipe.Partitions; partitions == nil || partitions.Count != len(table.Owners) {
		return fmt.Errorf("the table of %s does not fit its recipe", cluster.Name)
	}
	deleting := cluster.Operation != nil && cluster.Operation.Deletes
	for n, owner := range table.Owners {
		target := table.Targets[n]
		switch {
		case table.Moving[n] && target == "":
			return fmt.Errorf("partition %d of %s moves to nobody", n, cluster.Name)
		case deleting:
		case f.Instances[owner].Cluster != cluster.Name:
			return fmt.Errorf("partition %d of %s belongs to %s, which is not its instance", n, cluster.Name, owner)
		case target != "" && f.Instances[target].Cluster != cluster.Name:
			return fmt.Errorf("partition %d of %s moves to %s, which is not its instance", n, cluster.Name, target)
		}
	}
	return nil
}

func (f *Fleet) checkInstance(i Instance) error {
	if broken := f.brokenRule(i); broken != "" {
		return fmt.Errorf("%s, which is %s, %s", i.ID, i.Stage, broken)
	}
	return nil
}

func (f *Fleet) brokenRule(i Instance) string {
	cluster, exists := f.Clusters[i.Cluster]
	_, staged := meanings[i.Stage]
	switch {
	case !exists:
		return "has no cluster"
	case !staged:
		return "is in no known stage"
	case i.Stays() != (i.Left == 0):
		return "disagrees with itself on whether it is to be removed"
	case i.Routed && (!i.IsMember() || !i.ShouldRun()):
		return "is routed to, and is no running member"
	case i.Abandoned && i.Stage != Gone:
		return "is abandoned, and not gone"
	case i.Stage == Planned && i.Launched:
		return "has run before its install"
	case i.OnDisk() && cluster.Versions[i.Version] == nil:
		return "runs a version that its cluster lacks"
	case i.OnDisk() && cluster.Spec().Recipe.Role(i.Role) == nil:
		return "has a role that its recipe lacks"
	case i.Kept != nil && (cluster.Rollout == nil || cluster.Versions[i.Kept.Version] == nil):
		return "has files kept for no rollout"
	}
	return ""
}
