package sim

import (
	"strings"

	"github.com/berth-cli/berth/internal/facts"
	"github.com/berth-cli/berth/recipes"
)

// directory is an instance on a fake host: its files, its data and its process.
type directory struct {
	host             *host
	id, cluster, uid string
	version
	draft    *version
	kept     map[uint64]version
	launched bool
	// process is what the running process has read. It is nil while nothing runs.
	process *version

	service service
	// hasJoined and shard are its data, for a quorum and for shards.
	hasJoined bool
	shard     shardNode
}

// version is what berth has put into a directory.
type version struct {
	role      *recipes.Role
	app, seal string
	ports     map[string]int
	files     map[string]string
}

// service is the rules of one cluster's software.
type service interface {
	// admits reports whether a process that is being launched stays up.
	admits(*directory) bool
	// serves reports whether a working process can answer.
	serves(*directory) bool
	hook(on *directory, command string, env hookEnv) error
	// available is false while the service has lost something that it should always have, and says what.
	available() (ok bool, lost string)
}

// plain is a service with no rules.
type plain struct{}

func (plain) admits(*directory) bool                 { return true }
func (plain) serves(*directory) bool                 { return true }
func (plain) hook(*directory, string, hookEnv) error { return nil }
func (plain) available() (bool, string)              { return true, "" }

func (d *directory) alive() bool { return d != nil && d.process != nil }

// works reports a process that does its job, whatever its probe says.
func (d *directory) works() bool {
	return d.alive() && !strings.Contains(d.process.files[confFile], wordSick)
}

func (d *directory) ready() bool {
	return d.works() && d.service.serves(d) && d.role.Ready.Command != probeTypo
}

func (d *directory) observe() facts.Instance {
	seen := facts.Instance{Present: true, Alive: d.alive(), Ready: d.ready(), Seal: d.seal}
	if seen.Alive {
		seen.Processes = 1
	}
	if voters, votes := d.service.(*quorum); votes {
		seen.Leader = seen.Ready && voters.leader() == d.id
	}
	return seen
}

func (d *directory) launch() {
	if d.alive() {
		return
	}
	d.host.world.checkLaunch(d)
	crashes := strings.Contains(d.files[confFile], wordBad) || d.app == packageBroken
	if !crashes && d.service.admits(d) {
		d.process = new(d.version)
	}
	d.launched = true
}

// stop is berth's doing, unlike a crash.
func (d *directory) stop() {
	d.host.world.guarded(d, func() { d.process = nil })
}

// reload reads the config again, and keeps the package and the ports.
func (d *directory) reload() {
	reloaded := *d.process
	reloaded.files = d.files
	d.process = &reloaded
	if strings.Contains(d.files[confFile], wordBad) {
		d.process = nil
	}
}
