package sim

import (
	"time"

	"github.com/berth-cli/berth/alloc"
)

const partitionCount = 8

// partitionSet has a bit for each partition.
type partitionSet uint8

func parsePartitions(text string) (set partitionSet) {
	list, _ := alloc.ParseList(text)
	for _, n := range list {
		set |= 1 << n
	}
	return set
}

func (set partitionSet) String() string {
	var list []int
	for n := range partitionCount {
		if set&(1<<n) != 0 {
			list = append(list, n)
		}
	}
	return alloc.FormatList(list)
}

// shardNode is the data of one instance of a sharded service.
type shardNode struct {
	owns partitionSet
	// keys has the partitions whose key it stores. A client writes one to each partition when that is first assigned.
	keys   partitionSet
	leader string
	// mirrored is what its leader owned when it last heard of it.
	mirrored partitionSet
	// inStepAt is when it will have caught up with its leader.
	inStepAt time.Time
}

// shards is a service like Redis Cluster. A replica mirrors its leader, and forgets all else when it gets a new one.
type shards struct {
	world *World
	uid   string
	// written has the keys that clients have written, less
	// those that are lost with the operator's consent or by a fault.
	written partitionSet
	// everAssigned keeps a partition that is assigned again, empty, from getting its key back.
	everAssigned partitionSet
	// forgotten has the nodes that the others no longer talk to.
	forgotten map[string]bool
}

func (s *shards) nodes() []*directory {
	var all []*directory
	for _, dir := range s.world.dirs() {
		if dir.uid == s.uid && !s.forgotten[dir.id] {
			all = append(all, dir)
		}
	}
	return all
}

func (s *shards) admits(*directory) bool { return true }
func (s *shards) serves(*directory) bool { return true }

// stored gives the keys that some node has on its disk.
func (s *shards) stored() (keys partitionSet) {
	for _, dir := range s.nodes() {
		keys |= dir.shard.keys
	}
	return keys
}

// storedAsPromised leaves out a replica whose follow command berth has never seen succeed.
func (s *shards) storedAsPromised() (keys partitionSet) {
	for _, dir := range s.nodes() {
		i := s.world.store.fleet.Instances[dir.id]
		if i.Role != "replica" || i.Follows != "" || i.Promoted {
			keys |= dir.shard.keys
		}
	}
	return keys
}

// replicasOf leaves out one whose follow command berth has never seen succeed. Nothing was promised of that.
func (s *shards) replicasOf(leader *directory) []*directory {
	var all []*directory
	for _, dir := range s.nodes() {
		if dir.shard.leader == leader.id && s.world.store.fleet.Instances[dir.id].Follows == leader.id {
			all = append(all, dir)
		}
	}
	return all
}

func (s *shards) available() (bool, string) {
	for _, owner := range s.nodes() {
		replicas := s.replicasOf(owner)
		up := owner.works()
		for _, replica := range replicas {
			up = up || replica.works()
		}
		if !up && owner.shard.owns != 0 && len(replicas) > 0 {
			return false, "the last copy of partitions " + owner.shard.owns.String()
		}
	}
	return true, ""
}

func (s *shards) hook(on *directory, command string, env hookEnv) error {
	target := s.world.dir(env.target)
	needsTarget := command == "migrate" || command == "follow" || command == "meet"
	if !on.works() || needsTarget && !target.works() {
		return failure("connection refused")
	}
	defer s.replicate()
	switch command {
	case "meet":
		delete(s.forgotten, env.target)
	case "forget":
		s.forgotten[env.target] = true
	case "assign":
		return s.assign(on, env.partitions)
	case "migrate":
		return s.migrate(on, target, env.partitions)
	case "follow":
		return s.follow(on, target)
	case "promote":
		s.promote(on)
	case handOverCommand:
		return s.handOver(on, env)
	}
	return nil
}

func (s *shards) assign(to *directory, partitions partitionSet) error {
	if to.shard.leader != "" {
		return failure("%s is a replica", to.id)
	}
	for _, other := range s.nodes() {
		if busy := other.shard.owns & partitions; other != to && busy != 0 && other.works() {
			return failure("partitions %s are busy", busy)
		}
	}
	for _, other := range s.nodes() {
		other.shard.owns &^= partitions
	}
	fresh := partitions &^ s.everAssigned
	to.shard.owns |= partitions
	to.shard.keys |= fresh
	s.written |= fresh
	s.everAssigned |= fresh
	return nil
}

func (s *shards) migrate(from, to *directory, partitions partitionSet) error {
	if to.shard.leader != "" {
		return failure("%s is a replica", to.id)
	}
	if strangers := partitions &^ (from.shard.owns | to.shard.owns); strangers != 0 {
		return failure("%s is not the owner of %s", from.id, strangers)
	}
	to.shard.keys |= from.shard.keys & partitions
	to.shard.owns |= partitions
	from.shard.keys &^= partitions
	from.shard.owns &^= partitions
	return nil
}

func (s *shards) follow(replica, leader *directory) error {
	if replica.shard.owns != 0 || leader.shard.leader != "" {
		return failure("only an empty node can follow, and only a leader")
	}
	if replica.shard.leader != leader.id {
		replica.fallBehind(catchUpTime)
	}
	replica.shard.leader = leader.id
	replica.shard.keys = leader.shard.keys
	return nil
}

// promote is a failover, by berth's command or by the service itself.
func (s *shards) promote(heir *directory) {
	lost := heir.shard.leader
	if lost == "" {
		return
	}
	heir.shard.leader = ""
	heir.shard.owns = heir.shard.mirrored
	for _, dir := range s.world.dirs() {
		if dir.id == lost || dir.shard.leader == lost {
			dir.shard.leader = heir.id
			dir.shard.owns = 0
		}
	}
}

func (s *shards) replicate() {
	for _, dir := range s.nodes() {
		leader := s.world.dir(dir.shard.leader)
		if leader == nil {
			continue
		}
		dir.shard.mirrored = leader.shard.owns
		if leader.canHoldKeys() && dir.canHoldKeys() {
			dir.shard.keys = leader.shard.keys
		}
	}
}
