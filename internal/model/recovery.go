package model

import (
	"cmp"
	"slices"
	"time"

	"github.com/berth-cli/berth/inventory"
	"github.com/berth-cli/berth/state"
)

// Recovered replaces what the state has of a cluster by what its hosts have. Instances that they lack depart.
type Recovered struct {
	Name string
	// Cluster is nil where the hosts say that it has been deleted.
	Cluster   *Cluster
	Instances Instances
	Table     *state.Table
	Hosts     []inventory.Host
	At        time.Time
}

func (e Recovered) apply(f *Fleet) (Change, error) {
	change := Change{Hosts: e.Hosts, DropTables: []string{e.Name}}
	for _, i := range f.Of(e.Name).Without(e.Instances) {
		i.Left = f.Epoch
		change.DropInstances = append(change.DropInstances, i.ID)
		change.Departed = append(change.Departed, departure(f.Clusters[e.Name], i, e.At))
	}
	if e.Cluster == nil {
		change.DropClusters = []string{e.Name}
		return change, nil
	}
	change.Clusters = []Cluster{*e.Cluster}
	change.Instances = withFoundersInstalled(*e.Cluster, e.Instances)
	if e.Table != nil {
		change.Tables = map[string]state.Table{e.Name: *e.Table}
	}
	return change, nil
}

// withFoundersInstalled fills in what hosts are not told of at once. No founder starts before all are installed,
// so if one has run, the service counts them all.
func withFoundersInstalled(cluster Cluster, all Instances) Instances {
	all = slices.Clone(all)
	founded := all.Any(func(i Instance) bool { return i.Founder && i.Launched })
	for n, i := range all {
		if founded && i.Founder && i.Stage == Planned && cluster.Spec().Recipe.Role(i.Role) != nil {
			all[n].Stage = Member
			all[n].Files = Files{Version: cluster.Target, CutShort: App}
		}
	}
	return all
}

// EpochSeen raises the epoch to a host's, so that no id is given twice.
type EpochSeen struct{ Epoch uint64 }

func (e EpochSeen) apply(*Fleet) (Change, error) { return Change{Epoch: e.Epoch}, nil }

// StrayFound is an instance that is on a host and on no roster: it was abandoned.
type StrayFound struct {
	Departed state.Departed
	Host     inventory.Host
}

func (e StrayFound) apply(*Fleet) (Change, error) {
	return Change{Departed: []state.Departed{e.Departed}, Hosts: []inventory.Host{e.Host}}, nil
}

// Merge makes one record of an instance's two copies. own is from its own host, and alone says what was applied.
// listed is from the newest roster, which is the newer if the host has missed a run. own is nil if the host has none.
func Merge(cluster state.ClusterCopy, own *state.Instance, listed state.Instance) Instance {
	loaded := loadCluster(cluster.Cluster, cluster.Roster)
	merged := loaded.instance(listed)
	if own == nil {
		return withFiles(merged, Files{})
	}
	kept := loaded.instance(*own)
	switch {
	case own.Revision == 0 && listed.Revision == 0:
		return mergeFormat1(loaded, *own, listed)
	case own.Revision >= listed.Revision && loaded.Versions[kept.Version] == nil && kept.Stage != Planned:
		// The only copies of the version that it names are on hosts that have been lost.
		return loaded.fit(withFiles(kept, Files{Applied: kept.Applied, CutShort: App}))
	case own.Revision >= listed.Revision:
		return loaded.fit(kept)
	}
	return loaded.fit(withFiles(merged, kept.Files))
}

// withFiles gives a record from a roster the files that its own host knows of.
func withFiles(i Instance, own Files) Instance {
	if i.Stage == Planned {
		return i
	}
	i.Applied = own.Applied
	i.CutShort = max(i.CutShort, own.CutShort)
	i.Incoming = cmp.Or(own.Incoming, i.Incoming)
	i.Former = cmp.Or(own.Former, i.Former)
	i.Kept = nil
	if own.Applied.Launch == "" {
		i.CutShort = App // nobody knows what was installed
	}
	return i
}

// mergeFormat1 is for copies without a revision. The roster has the last word on removals and failovers.
func mergeFormat1(cluster loadedCluster, own, listed state.Instance) Instance {
	own.Left = listed.Left
	own.Follows = listed.Follows
	own.Promoted = listed.Promoted
	return cluster.fit(cluster.instance(own))
}

// fit drops what an instance's copy says of a rollout that has ended since.
func (c loadedCluster) fit(i Instance) Instance {
	if i.Kept != nil && (c.Rollout == nil || c.Versions[i.Kept.Version] == nil) {
		i.Kept = nil
	}
	if i.OnDisk() && c.Versions[i.Version] == nil {
		i.Version = c.Target
	}
	return i
}

// ClusterOf reads the cluster in a host's copy.
func ClusterOf(kept state.ClusterCopy) Cluster { return loadCluster(kept.Cluster, kept.Roster).Cluster }
