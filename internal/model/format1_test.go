package model

import (
	"testing"

	"github.com/berth-cli/berth/state"
)

// format1 loads a cluster of format 1 that has a running member, and one more instance.
func format1(t *testing.T, cluster state.Cluster, i state.Instance) (*Fleet, Instance) {
	t.Helper()
	stored := state.NewFleet()
	stored.Version = 1
	cluster.Name, cluster.Spec = "c", *specSaying("two")
	stored.Clusters["c"] = cluster
	i.ID, i.Cluster, i.Role = "i", "c", "node"
	stored.Instances["i"] = i
	if cluster.Unfinished.Verb != "delete" {
		stored.Instances["m"] = state.Instance{
			ID: "m", Joined: 1, Cluster: "c", Role: "node", Phase: state.Installed, Member: true, Wish: state.Run,
		}
	}
	f := Load(stored)
	if err := f.CheckAll(); err != nil {
		t.Fatal(err)
	}
	survivesStoring(t, withFormat(f))
	return f, f.Instances["i"]
}

func withFormat(f *Fleet) *Fleet {
	migrated := f.Clone()
	_, _ = migrated.Fold(Migrated{})
	return migrated
}

func TestTheFlagsOfFormat1BecomeStages(t *testing.T) {
	const installed = state.Installed
	for _, c := range []struct {
		verb string
		old  state.Instance
		want Stage
	}{
		{"apply", state.Instance{Phase: state.Pending, Member: true}, Planned},
		{"scale", state.Instance{Phase: installed}, Installed},
		{"scale", state.Instance{Phase: installed, Joining: true}, Joining},
		{"", state.Instance{Phase: installed, Member: true}, Member},
		{"scale", state.Instance{Phase: installed, Member: true, Left: 4, Wish: state.Halt}, Leaving},
		{"scale", state.Instance{Phase: installed, Left: 4}, Removing},
		{"scale", state.Instance{Phase: state.Pending, Member: true, Left: 4}, Removing},
		{"delete", state.Instance{Phase: installed, Member: true, Left: 4}, Removing},
		{"scale", state.Instance{Phase: state.Removed, Left: 4, Abandoned: true}, Gone},
	} {
		f, i := format1(t, state.Cluster{Unfinished: state.Unfinished{Verb: c.verb}}, c.old)
		if i.Stage != c.want || i.Stage == Leaving && !i.ShouldRun() {
			t.Errorf("%+v became %+v", c.old, i)
		}
		if deleting := f.Obstacle("c", Starting) == OpenDeletion; deleting != (c.verb == "delete") {
			t.Errorf("%s: a deletion: %t", c.verb, deleting)
		}
	}
}

func TestAnOpenRolloutOfFormat1CanStillBeUndone(t *testing.T) {
	old := specSaying("one")
	cluster := state.Cluster{Previous: old, Rollout: &state.Rollout{Tag: 77, From: *old}}
	reached := state.Instance{Phase: state.Installed, Member: true, Reloaded: true}
	reached.Before = &state.Applied{Package: "v1"}
	f, i := format1(t, cluster, reached)
	c := f.Clusters["c"]
	if !SameSpec(c.SpecOf(f.Instances["m"]), old) || i.Version != c.Target || c.RollbackTarget() != c.Previous {
		t.Errorf("the versions: %+v, %+v", c, i)
	}
	kept := i.Kept
	if kept.Tag != 77 || kept.Depth != Config || kept.Applied.Package != "v1" || kept.Version != c.Previous {
		t.Errorf("what was kept: %+v", kept)
	}
}

func TestKeepDataIsFoundInTheCommandsOfFormat1(t *testing.T) {
	open := state.Unfinished{Verb: "scale", Command: "berth scale c --remove i --keep-data"}
	f, i := format1(t, state.Cluster{Unfinished: open}, state.Instance{Phase: state.Installed, Left: 4})
	if !i.KeepData || f.Instances["m"].KeepData {
		t.Error("only the leaving instance of an open removal keeps its data")
	}
	f.Departed["a"] = state.Departed{ID: "a", Cluster: "c", Left: 4, Abandoned: true}
	f.Departed["b"] = state.Departed{ID: "b", Cluster: "c", Left: 9, Abandoned: true}
	history := []state.Operation{{Clusters: []string{"c"}, Command: open.Command, Epoch: 4}}
	if _, err := f.Fold(KeepingData{history}); err != nil || !f.Departed["a"].KeepData || f.Departed["b"].KeepData {
		t.Errorf("the abandoned: %+v, %v", f.Departed, err)
	}
}
