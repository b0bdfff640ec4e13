package model

import (
	"maps"
	"slices"
	"strings"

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

	if open := stored.Unfinished; open.Verb != "" {
		stored.Unfinished.Arguments = new(argumentsIn(open.Command))
		stored.Unfinished.Arguments.Deletes = Verb(open.Verb) == Deleting || allRetired(roster)
	}
	return stored
}

func allRetired(roster map[string]state.Instance) bool {
	stays := func(i state.Instance) bool { return i.Left == 0 }
	return len(roster) > 0 && !slices.ContainsFunc(slices.Collect(maps.Values(roster)), stays)
}

// argumentsIn reads a command line, which is all that format 1 recorded of an operation.
func argumentsIn(command string) (found state.Arguments) {
	line := strings.Fields(command)
	for n, word := range line {
		name, value, joined := strings.Cut(strings.TrimLeft(word, "-"), "=")
		on := value != "false"
		if !joined && n+1 < len(line) {
			value = line[n+1]
		}
		values := strings.Split(strings.Trim(value, "'"), ",")
		switch {
		case !strings.HasPrefix(word, "-"):
		case name == "keep-data":
			found.KeepData = on
		case name == "abandon":
			found.Abandon = on
		case name == "role":
			found.Role = values[0]
		case name == "add":
			found.Add = append(found.Add, values...)
		case name == "remove":
			found.Remove = append(found.Remove, values...)
		}
	}
	return found
}

func (c loadedCluster) upgradeInstance(i state.Instance) state.Instance {
	stage := c.stageOf(i)
	i.Stage = string(stage)
	i.Serving = i.Serving && stage == Member && i.Wish == state.Run
	if open := c.Operation; open != nil && (i.Left != 0 || open.Deletes || slices.Contains(open.Remove, i.ID)) {
		i.KeepData = open.KeepData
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
	switch {
	case i.Phase == state.Removed:
		return Gone
	case i.Left != 0 && i.Phase == state.Installed && counted && !c.allRetired:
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
			couldHaveRemovedIt := run.Epoch >= gone.Left && !run.Began.After(gone.At)
			onItsCluster := slices.Contains(run.Clusters, gone.Cluster)
			return onItsCluster && couldHaveRemovedIt && argumentsIn(run.Command).KeepData
		}
		if slices.ContainsFunc(e.History, asked) {
			gone.KeepData = true
			change.Departed = append(change.Departed, gone)
		}
	}
	return change, nil
}
