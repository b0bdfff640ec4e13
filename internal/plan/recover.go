package plan

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/inventory"
	"github.com/berth-cli/berth/state"
)

// Copies are the records that one host keeps.
type Copies struct {
	Epoch     uint64
	Clusters  []state.ClusterCopy
	Instances []state.InstanceCopy
}

func (c Copies) has(id string) bool {
	return slices.ContainsFunc(c.Instances, func(kept state.InstanceCopy) bool { return kept.Instance.ID == id })
}

// Recovery is what a state is rebuilt from.
type Recovery struct {
	Fleet    *state.Fleet
	Clusters []string
	Hosts    map[string]inventory.Host
	// Copies has an entry for each host that answered.
	Copies map[string]Copies
	// Abandon lets go of the instances on the others.
	Abandon bool
	Now     time.Time
}

type recoverer struct {
	Recovery
	change state.Change
	notes  []string
}

// Recover gives the change that brings the state up to date with the hosts. The newer side wins, cluster by cluster.
func Recover(in Recovery) (state.Change, []string, error) {
	meta := in.Fleet.Meta
	for _, copies := range in.Copies {
		meta.Epoch = max(meta.Epoch, copies.Epoch)
		for _, c := range copies.Clusters {
			meta.Epoch = max(meta.Epoch, c.Epoch)
		}
	}
	r := &recoverer{Recovery: in, change: state.Change{Meta: &meta, Tables: map[string]state.Table{}}}
	for _, name := range words.Unique(in.Clusters) {
		if err := r.cluster(name); err != nil {
			return state.Change{}, nil, err
		}
	}
	return r.change, r.notes, nil
}

// newest picks among the copies of a cluster. Of two clusters with one name, the later has replaced the earlier.
func (r *recoverer) newest(name string) (best state.ClusterCopy, found bool) {
	for _, host := range words.Keys(r.Copies) {
		for _, c := range r.Copies[host].Clusters {
			order := cmp.Compare(c.Epoch, best.Epoch)
			if c.Cluster.UID == best.Cluster.UID {
				order = cmp.Compare(c.Cluster.Revision, best.Cluster.Revision)
			}
			if c.Cluster.Name == name && !r.shunned(c) && (!found || order > 0) {
				best, found = c, true
			}
		}
	}
	return best, found
}

// shunned reports the copy of a cluster that this state has deleted, on a host that was out of reach then.
func (r *recoverer) shunned(c state.ClusterCopy) bool {
	for id := range c.Roster {
		if r.Fleet.Departed[id].UID != c.Cluster.UID {
			return false
		}
	}
	return len(c.Roster) > 0
}

func (r *recoverer) cluster(name string) error {
	known, exists := r.Fleet.Clusters[name]
	best, found := r.newest(name)
	switch {
	case !found || len(best.Roster) == 0:
		if exists && (known.UID == best.Cluster.UID || r.vanished(name)) {
			r.notes = append(r.notes, name+" has been deleted")
			r.depart(name, nil)
			r.change.DropClusters, r.change.DropTables = append(r.change.DropClusters, name), append(r.change.DropTables, name)
		}
		r.strays(best)
		return nil
	case known.UID == best.Cluster.UID && known.Revision >= best.Cluster.Revision:
		return nil
	}
	kept := map[string]bool{}
	for _, id := range words.Keys(best.Roster) {
		var err error
		if kept[id], err = r.instance(best, id); err != nil {
			return err
		}
	}
	r.depart(name, kept)
	r.strays(best)
	r.change.Clusters, r.change.DropTables = append(r.change.Clusters, best.Cluster), append(r.change.DropTables, name)
	if best.Table != nil {
		r.change.Tables[name] = *best.Table
	}
	r.notes = append(r.notes, fmt.Sprintf("%s is as its hosts have it, with %s", name, words.Count(len(slices.DeleteFunc(words.Keys(kept), func(id string) bool { return !kept[id] })), "instance")))
	return nil
}

// vanished reports a cluster that reached its hosts once, and of which they all now say that they have nothing.
func (r *recoverer) vanished(name string) bool {
	all := r.Fleet.Members(name)
	return slices.ContainsFunc(all, installed) && !slices.ContainsFunc(all, func(i state.Instance) bool {
		copies, answered := r.Copies[i.Host]
		return !answered || copies.Epoch < i.Joined || copies.has(i.ID)
	})
}

// instance takes an instance from its own host. Failing that, it takes what the roster says of it.
func (r *recoverer) instance(cluster state.ClusterCopy, id string) (bool, error) {
	for _, host := range words.Keys(r.Copies) {
		for _, c := range r.Copies[host].Instances {
			if c.UID == cluster.Cluster.UID && c.Instance.ID == id {
				// The roster is the newer of the two if the host was out of reach during the last run.
				i, listed := c.Instance, cluster.Roster[id]
				i.Host, i.Left, i.Follows, i.Promoted = host, listed.Left, listed.Follows, listed.Promoted
				r.keep(i)
				return true, nil
			}
		}
	}
	i := cluster.Roster[id]
	at := slices.IndexFunc(words.Keys(r.Hosts), func(name string) bool { return strings.EqualFold(name, i.Host) })
	if at < 0 {
		return false, fault.Refuse("%s is on the host %s, which the inventory does not have", id, i.Host).WithHint("add [hosts.%s] to it", i.Host)
	}
	i.Host = words.Keys(r.Hosts)[at]
	if copies, answered := r.Copies[i.Host]; answered && copies.Epoch > cluster.Epoch && installed(i) {
		return false, nil // its host has moved on since this copy, and has removed it
	} else if !answered && !r.Abandon {
		return false, fault.Fail("%s is on %s, which cannot be reached", id, i.Host).WithHint("nothing has changed. If the host is gone for good, add --abandon")
	} else if !answered {
		r.notes = append(r.notes, fmt.Sprintf("%s is known only from its peers. `berth scale %s --remove %[1]s --abandon` lets go of it", id, i.Cluster))
	}
	r.keep(i)
	return true, nil
}

func (r *recoverer) keep(i state.Instance) {
	r.change.Instances, r.change.Hosts = append(r.change.Instances, i), append(r.change.Hosts, r.Hosts[i.Host])
}

// depart drops the state's instances that the hosts no longer count.
func (r *recoverer) depart(name string, kept map[string]bool) {
	for _, i := range where(r.Fleet.Members(name), func(i state.Instance) bool { return !kept[i.ID] }) {
		r.change.DropInstances = append(r.change.DropInstances, i.ID)
		r.change.Departed = append(r.change.Departed, state.Departed{ID: i.ID, Cluster: name, UID: r.Fleet.Clusters[name].UID, Host: i.Host, Root: i.Root, Left: r.change.Meta.Epoch, At: r.Now})
	}
}

// strays are on a host and not on the roster: they were abandoned.
func (r *recoverer) strays(best state.ClusterCopy) {
	abandoned := map[string]state.Departed{}
	for _, gone := range best.Departed {
		copies, answered := r.Copies[gone.Host]
		if host, known := r.Hosts[gone.Host]; known && (!answered || copies.has(gone.ID)) {
			abandoned[gone.ID], r.change.Hosts = gone, append(r.change.Hosts, host)
		}
	}
	for _, host := range words.Keys(r.Copies) {
		for _, c := range r.Copies[host].Instances {
			i := c.Instance
			if _, listed := best.Roster[i.ID]; i.Cluster == best.Cluster.Name && (!listed || c.UID != best.Cluster.UID) && !abandoned[i.ID].Abandoned {
				abandoned[i.ID] = state.Departed{ID: i.ID, Cluster: i.Cluster, UID: c.UID, Host: host, Root: i.Root, Left: best.Epoch, At: r.Now, Abandoned: true, Ports: i.Ports}
				r.change.Hosts = append(r.change.Hosts, r.Hosts[host])
			}
		}
	}
	maps.DeleteFunc(abandoned, func(id string, _ state.Departed) bool { _, known := r.Fleet.Departed[id]; return known })
	r.change.Departed = slices.AppendSeq(r.change.Departed, maps.Values(abandoned))
}
