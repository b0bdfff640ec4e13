package model

import (
	"fmt"
	"slices"

	"github.com/berth-cli/berth/state"
)

// JoinBegan comes before the first of the recipe's join commands.
type JoinBegan struct{ ID string }

func (e JoinBegan) apply(f *Fleet) (Change, error) {
	return f.edit(e.ID, from{Installed, Joining}, func(i *Instance) { i.Stage = Joining })
}

// Joined means that the service counts the newcomer, which is ready.
type Joined struct{ ID string }

func (e Joined) apply(f *Fleet) (Change, error) {
	return f.edit(e.ID, from{Joining}, func(i *Instance) {
		i.Stage = Member
		i.Routed = true
		i.Former = nil
	})
}

// JoinUndone means that the service has dropped a newcomer again, and that its directory is erased.
// It keeps its id and its ports for the next try.
type JoinUndone struct{ ID string }

func (e JoinUndone) apply(f *Fleet) (Change, error) {
	return f.edit(e.ID, from{Installed, Joining}, func(i *Instance) {
		i.Stage = Planned
		i.Wish = ""
		i.Files = Files{}
		i.Launched = false
		i.Failed = false
		i.Adding = true
	})
}

// Retired is the decision to remove an instance. The operator's wish stays, for the case that it is called off.
// One that no service has heard of has nothing to take back.
type Retired struct{ ID string }

func (e Retired) apply(f *Fleet) (Change, error) {
	epoch := f.Epoch + 1
	change, err := f.edit(e.ID, from{Planned, Installed, Joining, Member}, func(i *Instance) {
		switch {
		case i.Stage == Member && (i.Launched || f.HasRun(i.Cluster)):
			i.Stage = Retiring
		case i.Stage == Joining:
			i.Stage = Leaving
		default:
			i.Stage = Removing
		}
		i.Left = epoch
		i.Routed = false
	})
	change.Epoch = epoch
	return change, err
}

// LeaveBegan comes before the recipe's leave command.
type LeaveBegan struct{ ID string }

func (e LeaveBegan) apply(f *Fleet) (Change, error) {
	return f.edit(e.ID, from{Retiring, Leaving}, func(i *Instance) { i.Stage = Leaving })
}

// Reinstated calls a removal off. For one that was Leaving, the service must have shown that it counts it.
type Reinstated struct{ ID string }

func (e Reinstated) apply(f *Fleet) (Change, error) {
	change, err := f.edit(e.ID, from{Retiring, Leaving}, func(i *Instance) {
		i.Stage = Member
		i.Left = 0
	})
	if err != nil {
		return change, err
	}
	change.Epoch = f.Epoch + 1
	cluster := f.Clusters[f.Instances[e.ID].Cluster]
	if cluster.Operation != nil {
		operation := *cluster.Operation
		operation.Remove = slices.DeleteFunc(slices.Clone(operation.Remove), func(id string) bool { return id == e.ID })
		othersRetired := f.Of(cluster.Name).In(Retiring, Leaving).Any(func(i Instance) bool { return i.ID != e.ID })
		operation.Deletes = operation.Deletes && othersRetired
		cluster.Operation = &operation
		change.Clusters = []Cluster{cluster}
	}
	return change, nil
}

// Dismissed is the point of no return: the service has dropped the instance, or need not be told.
// It comes before anything is erased.
type Dismissed struct{ ID string }

func (e Dismissed) apply(f *Fleet) (Change, error) {
	return f.edit(e.ID, from{Retiring, Leaving, Removing}, func(i *Instance) { i.Stage = Removing })
}

// Erased means that the instance is stopped and its directory gone.
type Erased struct{ ID string }

func (e Erased) apply(f *Fleet) (Change, error) {
	return f.edit(e.ID, from{Removing}, func(i *Instance) { i.Stage = Gone })
}

// Abandoned lets go of an instance whose host is out of reach.
type Abandoned struct{ ID string }

func (e Abandoned) apply(f *Fleet) (Change, error) {
	return f.edit(e.ID, from{Removing}, func(i *Instance) {
		i.Stage = Gone
		i.Abandoned = true
	})
}

// KeepDataSet says whether an instance's data is to outlive it. Whichever command removes it goes by that.
type KeepDataSet struct {
	ID   string
	Keep bool
}

func (e KeepDataSet) apply(f *Fleet) (Change, error) {
	return f.edit(e.ID, anyStage, func(i *Instance) { i.KeepData = e.Keep })
}

// Cleared means that an abandoned instance has been removed from its host after all, which frees its ports.
type Cleared struct{ ID string }

func (e Cleared) apply(f *Fleet) (Change, error) {
	if f.Instances[e.ID].Abandoned {
		return f.edit(e.ID, from{Gone}, func(i *Instance) { i.Abandoned = false })
	}
	gone := f.Departed[e.ID]
	if !gone.Abandoned {
		return Change{}, fmt.Errorf("%s was not abandoned", e.ID)
	}
	gone.Abandoned = false
	gone.Ports = nil
	return Change{Departed: []state.Departed{gone}}, nil
}
