package engine

import (
	"github.com/berth-cli/berth/alloc"
	"github.com/berth-cli/berth/internal/model"
)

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
func Publish(fleet *model.Fleet, name string) Published {
	cluster, table := fleet.Clusters[name], fleet.Tables[name]
	sharding := cluster.Spec().Recipe.Partitions
	published := Published{
		Epoch: table.Epoch, Cluster: name, Count: sharding.Count, Hash: sharding.Hash,
		Instances: []PublishedOwner{}, Partitions: make([]Partition, len(table.Owners)),
	}
	for n, owner := range table.Owners {
		published.Partitions[n] = Partition{n, owner, table.Status(n), table.Targets[n]}
	}
	for _, i := range fleet.Of(name) {
		owned := table.Owned(i.ID)
		mayOwn := i.Role == sharding.Role && i.Follows == "" && i.Stays()
		if owned != nil || mayOwn {
			owner := PublishedOwner{i.ID, i.Host, i.Address, cluster.PortsOf(i), alloc.FormatList(owned)}
			published.Instances = append(published.Instances, owner)
		}
	}
	return published
}
