package sim

import (
	"slices"
	"time"

	"github.com/berth-cli/berth/internal/node"
	"github.com/berth-cli/berth/internal/plan"
	"github.com/berth-cli/berth/sshexec"
)

// The commands of a recipe that takes care over a stop.
const (
	handOverCommand = "hand-over"
	settledCommand  = "in-step"
)

const (
	// lineTime passes before each line of a story, so that a replica may still be catching up at the next command.
	lineTime    = time.Second
	catchUpTime = 3 * time.Second
	// settledTimeout is over before a replica that lags has caught up.
	settledTimeout = 8 * time.Second
	lagTime        = 20 * time.Second
)

func refusal(text string) error {
	return &node.Failure{Reply: sshexec.Reply{Code: node.CodeRefused, Output: text}}
}

func (d *directory) isCatchingUp() bool {
	return d.alive() && d.shard.leader != "" && time.Now().Before(d.shard.inStepAt)
}

func (d *directory) fallBehind(by time.Duration) {
	if then := time.Now().Add(by); then.After(d.shard.inStepAt) {
		d.shard.inStepAt = then
	}
}

// resync has a node that has just started catch up with its leader, and its replicas with it.
func (s *shards) resync(started *directory) {
	for _, dir := range s.nodes() {
		if dir == started || dir.shard.leader == started.id {
			dir.fallBehind(catchUpTime)
		}
	}
}

// handOver fails an owner over to a replica that is in step and stays up. Without persistence it must.
func (s *shards) handOver(owner *directory, env hookEnv) error {
	if owner.shard.owns == 0 || env.reason == plan.ForShutdown || s.forgotten[owner.id] {
		return nil
	}
	s.replicate()
	for _, heir := range s.nodes() {
		canTakeOver := heir.shard.leader == owner.id && heir.works() && !heir.isCatchingUp()
		if canTakeOver && slices.Contains(env.members, heir.id) && !slices.Contains(env.going, heir.id) {
			s.promote(heir)
			s.world.noteHandover(heir)
			return nil
		}
	}
	if owner.isInMemory() {
		return refusal("no replica can take its keys, which it has only in memory")
	}
	return nil
}

// handOver moves the leader to a voter that stays up, if there is one.
func (q *quorum) handOver(on *directory, env hookEnv) {
	if q.leader() != on.id {
		return
	}
	for _, id := range q.voters() {
		if q.world.dir(id).works() && !slices.Contains(env.going, id) {
			q.chosen = id
			return
		}
	}
}

func (d *directory) isInMemory() bool { return d.role.Env[envInMemory].Text != "" }

// canHoldKeys is false for a node that is down and has nothing on its disk.
func (d *directory) canHoldKeys() bool {
	if d.isInMemory() {
		return d.alive() && !d.isCatchingUp()
	}
	return d.alive() || !d.data.emptied
}

// forgetKeys writes off what a fault takes. What berth's own stop takes is judged before that.
func (d *directory) forgetKeys() {
	sharded, is := d.service.(*shards)
	if !is {
		return
	}
	d.shard.keys = 0
	sharded.written &= sharded.storedAsPromised()
	if d.isInMemory() {
		sharded.written &^= d.shard.owns
	}
}

// writeAgain is the clients of a service without persistence, who fill it again between commands.
func (s *shards) writeAgain() {
	for _, dir := range s.nodes() {
		if dir.isInMemory() && dir.works() {
			dir.shard.keys |= dir.shard.owns
			s.written |= dir.shard.owns
		}
	}
	s.replicate()
}
