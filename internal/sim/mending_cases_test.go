package sim

import (
	"strings"
	"testing"
)

// isLeftToScale checks that prune refuses to replace an instance on h1, and that the command which it names does.
func (s tale) isLeftToScale(cluster, id string) {
	s.t.Helper()
	refused := s.exits(2, "berth apply --prune")
	replace := "berth scale " + cluster + " --role node --add h1 --remove " + id
	s.says(refused, replace)
	s.check(!strings.Contains(refused.Hint(), "--prune"), "the hint is not the command that was refused")
	s.do(replace, "berth apply")
}

func TestPruneDoesNotReplaceTheLastOfARole(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set web hosts=h1", "berth apply", "wipe h1")
		s.isLeftToScale("web", "web-node-1")
	})
}

func TestPruneDoesNotReplaceTheLastOfARoleThatUsesAnother(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set db hosts=h2", "set app hosts=h1", "berth apply", "wipe h1")
		s.isLeftToScale("app", "app-node-2")
	})
}

func TestPruneDoesNotReplaceOneWhoseDataMayBeOnAnotherDisk(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set web hosts=h1,h2 disk=/data", "berth apply", "wipe h1")
		s.isLeftToScale("web", "web-node-1")
	})
}

func TestPruneReplacesALoneFrontAndOneOfSeveralServers(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set web hosts=h1,h2", "set edge hosts=h1", "berth apply", "wipe h1", "berth apply --prune")
		s.has("web", "web-node-2", "web-node-4")
		s.has("edge", "edge-node-5")
	})
}

func TestAnOpenRolloutIsFinishedThoughTheVolumesAreHalfMoved(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set web hosts=h1,h2", "berth apply", "set web disk=/mnt/b")
		s.do("berth scale web --add h1 --remove web-node-1")
		s.do("set web hosts=h1 word=two")
		s.exits(Killed, "kill after update: berth apply --prune")
		s.do("set web hosts=h1,h2")
		s.says(s.exits(1, "berth apply"), "Only the new version is rolled out")
		s.do("berth scale web --add h2 --remove web-node-2", "berth apply")
	})
}

func TestARefusalKeepsItsHintThoughTheWayBackFails(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set kv hosts=h1,h2 versions=stamped in_memory=yes", "berth apply", "set kv package=v2")
		s.exits(130, "interrupt at 7: berth scale kv --role primary --add h2")
		s.exits(1, "berth apply kv")
		s.do("berth start kv", "wait")
		s.exits(1, "berth abort kv")
		refused := s.exits(1, "berth apply")
		s.says(refused, "could not be rolled back")
		s.says(refused, "--force would stop it all the same")
		s.do("berth apply --force")
	})
}
