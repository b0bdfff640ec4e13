package model

import (
	"maps"
	"slices"

	"github.com/berth-cli/berth/state"
)

// Format 1 had no stages, no version numbers and no arguments. This file works them out from what it did have.

// upgradeCluster numbers the versions, oldest first. The same record always gets the same numbers.
func upgradeCluster(stored state.Cluster, roster map[string]state.Instance) state.Cluster {
	var numbered Cluster
	number := func(spec *state.Spec) int {
		if spec == nil {
			return 0
		}
		n := numbered.NumberOf(spec)
		numbered = numbered.with(n, spec)
		return n
	}
	if stored.Rollout != nil {
		rollout := *stored.Rollout
		rollout.PreviousVersion = number(rollout.Previous)
		rollout.FromVersion = number(&rollout.From)
		stored.Rollout = &rollout
	}
	stored.PreviousVersion = number(stored.Previous)
	stored.Version = number(&stored.Spec)
	stored.LastVersion = numbered.LastVersion

	stays := func(i state.Instance) bool { return i.Left == 0 }
	deletes := len(roster) > 0 && !slices.ContainsFunc(slices.Collect(maps.Values(roster)), stays)
	if stored.Unfinished.Verb != "" {
		stored.Unfinished.Arguments = &state.Arguments{Deletes: deletes, KeepData: KeepsData(stored.Unfinished.Command)}
	}
	return stored
}

func (c loadedCluster) upgradeInstance(i state.Instance) state.Instance {
	stage := c.stageOf(i)
	i.Stage = string(stage)
	i.Serving = i.Serving && stage == Member && i.Wish == state.Run
	if i.Left != 0 && c.Operation != nil {
		i.KeepData = c.Operation.KeepData
	}
	if stage == Leaving && c.running {
		i.Wish = state.Run // retiring it overwrote the wish
	}
	if i.Phase == state.Pending {
		i.Launched = false
		return i
	}
	i.Version = c.Target
	if c.Rollout != nil && (i.Before == nil || i.Dirty) {
		i.Version = c.Rollout.From
	}
	switch {
	case i.Dirty && i.DirtyApp:
		i.CutShort = depthNames[App]
	case i.Dirty && !i.Serving:
		i.CutShort = depthNames[Process]
	case i.Dirty:
		i.CutShort = depthNames[Config]
	}
	if i.Before != nil && c.Rollout != nil {
		i.Kept = &state.Kept{Tag: c.tag, Version: c.Rollout.From, Depth: depthNames[App]}
		if i.Reloaded {
			i.Kept.Depth = depthNames[Config]
		}
	}
	return i
}

// stageOf assumes the furthest that a removal may have come, since format 1 did not record its steps.
func (c loadedCluster) stageOf(i state.Instance) Stage {
	counted := i.Member || i.Joining
	deleting := c.Operation != nil && c.Operation.Deletes
	switch {
	case i.Phase == state.Removed:
		return Gone
	case i.Left != 0 && i.Phase == state.Installed && counted && !deleting:
		return Leaving
	case i.Left != 0:
		return Removing
	case i.Phase == state.Pending:
		return Planned
	case i.Member:
		return Member
	case i.Joining:
		return Joining
	}
	return Installed
}

// Migrated writes every record again, in today's format. It comes before the first other event on an older state.
type Migrated struct{}

func (Migrated) apply(f *Fleet) (Change, error) {
	return Change{
		Format:    state.Version,
		Clusters:  slices.Collect(maps.Values(f.Clusters)),
		Instances: slices.Collect(maps.Values(f.Instances)),
		Departed:  f.Abandoned(),
	}, nil
}

// KeepingData is part of the migration from format 1, which forgot --keep-data for what it abandoned.
// The history still has the command.
type KeepingData struct{ History []state.Operation }

func (e KeepingData) apply(f *Fleet) (Change, error) {
	var change Change
	for _, gone := range f.Abandoned() {
		asked := func(run state.Operation) bool {
			return slices.Contains(run.Clusters, gone.Cluster) && run.Epoch >= gone.Left && KeepsData(run.Command) &&
				!run.Began.After(gone.At)
		}
		if slices.ContainsFunc(e.History, asked) {
			gone.KeepData = true
			change.Departed = append(change.Departed, gone)
		}
	}
	return change, nil
}
