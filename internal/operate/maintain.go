package operate

import (
	"context"
	"slices"
	"strings"
	"sync"

	"github.com/berth-cli/berth/internal/engine"
	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/model"
	"github.com/berth-cli/berth/internal/node"
	"github.com/berth-cli/berth/internal/plan"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/state"
)

// hostsToMaintain gives those that a maintenance names, or else all that are in the inventory or have an instance.
func (s *Session) hostsToMaintain(goal plan.Goal, fleet *model.Fleet) ([]string, error) {
	if goal.Verb != model.Maintaining || goal.Upkeep.Abort {
		return nil, nil
	}
	if len(goal.Upkeep.Hosts) > 0 {
		hosts, err := s.expand(goal.Upkeep.Hosts)
		return words.Unique(hosts), err
	}
	hosts := words.Unique(words.Keys(s.Inventory.Hosts), fleet.All().Hosts())
	if len(hosts) == 0 {
		return nil, fault.Refuse("there is no host to maintain").WithHint("give the inventory a [hosts.NAME] table")
	}
	return hosts, nil
}

// awaitRebooting serves a maintenance that is run again while a host is still on its way back.
func (s *Session) awaitRebooting(ctx context.Context, goal plan.Goal, run Run) error {
	if goal.Verb != model.Maintaining {
		return nil
	}
	fleet, err := s.Fleet(ctx)
	if err != nil || !goal.Upkeep.Continues(fleet) {
		return err
	}
	named, err := s.hostsToMaintain(goal, fleet)
	if err != nil {
		return err
	}
	rebooting := slices.DeleteFunc(named, func(host string) bool {
		turn := fleet.Maintenance.Hosts[host]
		return turn.Phase != state.TurnRebooting || turn.Boot == ""
	})
	err = engine.EachHost(rebooting, s.Parallel, func(host string) error {
		tell := sync.OnceFunc(func() { run.Watcher.Note("waiting for " + host + " to come back from its reboot") })
		return s.node(host).AwaitBoot(ctx, node.AnyBoot, goal.Upkeep.BootLimit, func(string) { tell() })
	})
	if err != nil && ctx.Err() == nil {
		return maintenanceHalted(fleet, err)
	}
	return err
}

// parkedInVain names the instances that a run has stopped for a turn whose work it then did not get to.
func parkedInVain(failed Outcome, at *plan.Step) (ids []string) {
	for _, step := range failed.Steps {
		switch {
		case step.Stage > at.Stage:
			return ids
		case step.Upkeep != nil || step.Action == plan.DoStart:
			ids = nil
		case step.Parks && !failed.Input.Fleet.Instances[step.Instance].Parked:
			ids = append(ids, step.Instance)
		}
	}
	return ids
}

// maintenanceHalted says what a failure has left stopped, and what helps.
func maintenanceHalted(fleet *model.Fleet, failure error) error {
	halted := fault.Fail("%w", failure)
	if parked := fleet.All().Where(model.Instance.IsParked); len(parked) > 0 {
		halted = fault.Fail("%w\nthe maintenance has halted, with these out of service: %s",
			failure, strings.Join(parked.IDs(), ", "))
	}
	return halted.AddHint("Once the cause is fixed, %s", plan.WaysOutOfMaintenance(fleet))
}

// MaintenanceStatus is a maintenance that has begun and not ended.
type MaintenanceStatus struct {
	Command string `json:"command"`
	// Left names the hosts that are not done.
	Left []string `json:"hosts_left"`
	// WaysOut names the commands that end it.
	WaysOut string `json:"-"`
}

func maintenanceStatus(fleet *model.Fleet) *MaintenanceStatus {
	if !fleet.InMaintenance() {
		return nil
	}
	return &MaintenanceStatus{fleet.Maintenance.Command, plan.HostsLeft(fleet), plan.WaysOutOfMaintenance(fleet)}
}
