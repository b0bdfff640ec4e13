package sim

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/berth-cli/berth/internal/model"
	"github.com/berth-cli/berth/internal/node"
)

// This file is a fake host's part in a maintenance, and property 12.

// upkeep is what maintenances have done to a host.
type upkeep struct {
	boots int
	job   lastJob
	// rebootedFor is the id of the last reboot's maintenance.
	rebootedFor string
}

// lastJob is started again only if it has failed, and then only by another run.
type lastJob struct {
	id      string
	run     *run
	failure error
}

func (h *host) RunJob(_ context.Context, job node.Job) error {
	return h.change(node.Fence{}, func() error {
		last := &h.upkeep.job
		if last.id == job.ID && (last.failure == nil || last.run == h.world.run) {
			return last.failure
		}
		*last = lastJob{id: job.ID, run: h.world.run}
		h.world.checkVacated(h)
		if job.Script == brokenCommand || h.world.run.failsBefore(job.Script) {
			last.failure = errors.New("it ended with code 1")
		}
		return last.failure
	})
}

func (h *host) Boot(context.Context) (string, error) {
	return strconv.Itoa(h.upkeep.boots), h.reachable()
}

func (h *host) Flush(context.Context, string, time.Duration, func(string)) error {
	return h.reachable()
}

func (h *host) Reboot(_ context.Context, boot string) error {
	return h.change(node.Fence{}, func() error {
		if boot != strconv.Itoa(h.upkeep.boots) {
			return nil
		}
		w := h.world
		w.checkVacated(h)
		id := w.Fleet().Maintenance.ID
		if h.upkeep.rebootedFor == id {
			w.violate(12, "%s is rebooted twice in one maintenance", h.name)
		}
		h.upkeep.rebootedFor = id
		h.powerOff()
		h.off = w.run.failsBefore("boot")
		return nil
	})
}

func (h *host) AwaitBoot(_ context.Context, ended string, _ time.Duration, _ func(string)) error {
	if ended == strconv.Itoa(h.upkeep.boots) {
		return errors.New("it has not gone down")
	}
	return h.reachable()
}

func (w *World) checkVacated(h *host) {
	for _, dir := range inOrder(h.dirs) {
		if w.run != nil && dir.alive() && w.Fleet().Instances[dir.id].OnDisk() {
			w.violate(12, "%s is worked on while %s runs there", h.name, dir.id)
		}
	}
}

// checkStaysParked comes before a launch. One that a killed maintenance has not got to stop may be restarted.
func (w *World) checkStaysParked(dir *directory) {
	r := w.run
	if r == nil || r.verb != "watch" && r.goal.Verb != model.Applying {
		return
	}
	if i := r.before.Instances[dir.id]; i.Parked && i.IsHalted() && !r.wasAlive[i.ID] {
		w.violate(12, "%s is stopped for a maintenance, and `%s` starts it", dir.id, r.line)
	}
}

// checkMaintained follows a maintenance that has exited 0.
func (r *run) checkMaintained(fleet *model.Fleet) {
	w := r.world
	for _, was := range r.before.All().In(model.Member) {
		i := fleet.Instances[was.ID]
		switch ran := was.Parked || r.wasReady[was.ID] && was.ShouldRun(); {
		case i.Parked:
			w.violate(12, "%s is still parked", i.ID)
		case ran && !w.hosts[i.Host].off && !w.dir(i.ID).ready():
			w.violate(12, "%s ran before the maintenance, and is not ready after it", i.ID)
		case was.IsHalted() && !was.Parked && !i.IsHalted():
			w.violate(12, "%s was stopped by the operator, and the maintenance has started it", i.ID)
		}
	}
	if fleet.InMaintenance() && len(r.goal.Upkeep.Hosts) == 0 {
		w.violate(12, "the maintenance is still open")
	}
}
