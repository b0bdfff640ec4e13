package engine

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/berth-cli/berth/alloc"
	"github.com/berth-cli/berth/internal/node"
	"github.com/berth-cli/berth/internal/plan"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/state"
)

// publish gives the hosts a cluster's records as they are now, in the middle of a run.
func (e *Engine) publish(ctx context.Context, cluster string) error {
	if err := e.commit(ctx, func(f *state.Fleet) state.Change { return state.Change{Clusters: revised(f, cluster)} }); err != nil {
		return err
	}
	return e.copyRecords(ctx, []string{cluster}, e.snapshot(), false)
}

// copyRecords writes these clusters, as they are in view, to their hosts. The last copy of a run also tidies.
func (e *Engine) copyRecords(ctx context.Context, clusters []string, view *state.Fleet, last bool) error {
	current, writes := e.snapshot(), map[string][]node.Records{}
	for _, name := range clusters {
		record, published := clusterRecord(view, current.Clusters[name])
		// A host needs tidying only when something has left it or been replaced on it.
		tidy := last && view.Clusters[name].Rollout == nil && (e.resumes || e.plan.Count(plan.DoRemove, plan.DoRecord, plan.DoClear) > 0)
		for _, i := range current.Members(name) {
			if !slices.Contains(e.plan.Roots[i.Host], i.Root) {
				continue
			}
			at := slices.IndexFunc(writes[i.Host], func(w node.Records) bool { return w.Root == i.Root && w.Cluster.Cluster.Name == name })
			if at < 0 {
				at = len(writes[i.Host])
				writes[i.Host] = append(writes[i.Host], node.Records{Root: i.Root, Cluster: record, Published: published, Tidy: tidy})
			}
			if stays, ok := view.Instances[i.ID]; ok {
				writes[i.Host][at].Here = append(writes[i.Host][at].Here, stays)
			} else {
				writes[i.Host][at].Gone = append(writes[i.Host][at].Gone, i.ID)
			}
		}
	}
	return EachHost(words.Keys(writes), e.Parallel, func(host string) error {
		for _, write := range writes[host] {
			err := e.Node(host).Record(ctx, write)
			// Stopping and deleting are how an operator deals with a full disk, so they do not wait for room.
			if failure := (*node.Failure)(nil); errors.As(err, &failure) && (e.plan.Verb == plan.Stop || e.plan.Verb == plan.Delete && !last) {
				e.Watcher.Note(fmt.Sprintf("%s: its copy of the records is not up to date: %v", host, err))
			} else if err != nil {
				return err
			}
		}
		return nil
	})
}

func clusterRecord(view *state.Fleet, cluster state.Cluster) (record state.ClusterCopy, published []byte) {
	if stays, ok := view.Clusters[cluster.Name]; ok {
		cluster = stays
	}
	record = state.ClusterCopy{Epoch: view.Epoch, Cluster: cluster, Roster: map[string]state.Instance{}}
	for _, i := range view.Members(cluster.Name) {
		i.Applied, i.Before = state.Applied{}, nil
		record.Roster[i.ID] = i
	}
	for _, id := range words.Keys(view.Departed) {
		if gone := view.Departed[id]; gone.Cluster == cluster.Name && gone.Abandoned {
			record.Departed = append(record.Departed, gone)
		}
	}
	if table, ok := view.Tables[cluster.Name]; ok {
		record.Table = &table
		published, _ = json.Marshal(Publish(view, cluster.Name))
	}
	return record, published
}

// Published is the partition table as people and clients read it, from `berth partitions` or from any host.
type Published struct {
	Epoch      uint64           `json:"epoch"`
	Cluster    string           `json:"cluster"`
	Count      int              `json:"count"`
	Hash       string           `json:"hash"`
	Instances  []PublishedOwner `json:"instances"`
	Partitions []Partition      `json:"partitions"`
}

// PublishedOwner says where an owner is.
type PublishedOwner struct {
	ID      string         `json:"id"`
	Host    string         `json:"host"`
	Address string         `json:"address"`
	Ports   map[string]int `json:"ports"`
	Owns    string         `json:"owns"`
}

// Partition is one row of the table. Target is set while a move is pending.
type Partition struct {
	ID       int    `json:"id"`
	Instance string `json:"instance"`
	Status   string `json:"status"`
	Target   string `json:"target,omitempty"`
}

// Publish spells out the table of a cluster whose recipe has partitions. It has no rows before the first assignment.
func Publish(fleet *state.Fleet, name string) Published {
	table, partitions := fleet.Tables[name], fleet.Clusters[name].Spec.Recipe.Partitions
	published := Published{Epoch: table.Epoch, Cluster: name, Count: partitions.Count, Hash: partitions.Hash, Instances: []PublishedOwner{}, Partitions: []Partition{}}
	for n, owner := range table.Owners {
		published.Partitions = append(published.Partitions, Partition{n, owner, table.Status(n), table.Targets[n]})
	}
	for _, i := range fleet.Members(name) {
		if owned := table.Owned(i.ID); owned != nil || i.Role == partitions.Role && i.Follows == "" && i.Left == 0 {
			published.Instances = append(published.Instances, PublishedOwner{i.ID, i.Host, i.Address, i.Ports, alloc.FormatList(owned)})
		}
	}
	return published
}
