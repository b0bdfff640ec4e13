package operate

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/node"
	"github.com/berth-cli/berth/internal/plan"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/state"
)

// crashWindow is how long a start counts toward --max-restarts.
const crashWindow = 10 * time.Minute

// actor is the part of a watcher that changes things. It works beside the
// probing, on one job at a time, and only while no other watcher does.
type actor struct {
	*watcher
	resign  func()
	waiting bool
	busy    chan struct{}
	reports chan Event
	starts  map[string][]time.Time
	gaveUp  []string
}

func (a *actor) act(ctx context.Context, all []state.Instance) {
	for len(a.reports) > 0 {
		a.tell(<-a.reports)
	}
	if a.busy != nil {
		select {
		case <-a.busy:
			a.busy = nil
		default:
		}
		return // what was judged may be from before the job ended
	}
	verdicts, dead := map[string]Beat{}, map[string][]Beat{}
	var witnesses []state.Instance // on hosts that answer
	for _, i := range all {
		beat := a.pulses[i.ID].Beat
		if beat.Status != "unreachable" && beat.Status != "stopped" {
			witnesses = append(witnesses, i)
		}
		if !a.pulses[i.ID].current {
			continue
		}
		if beat.State == "failed" && !i.Failed || beat.State == "live" && i.Failed {
			verdicts[i.ID] = beat
		}
		if a.rules.Heal && beat.State == "failed" && beat.Status == "dead" && i.Member && a.due(beat) {
			dead[i.Cluster] = append(dead[i.Cluster], beat)
		}
	}
	if a.rules.Heal && !a.lead(ctx) || len(verdicts)+len(dead) == 0 {
		return
	}
	busy := make(chan struct{})
	a.busy = busy
	go func() {
		defer close(busy)
		if a.record(ctx, verdicts, witnesses) {
			for _, cluster := range words.Keys(dead) {
				a.heal(ctx, cluster, dead[cluster])
			}
		}
	}()
}

// lead makes this the one watcher that heals, if no other is.
func (a *actor) lead(ctx context.Context) bool {
	resign, err := a.Store.Lead(ctx, a.holder())
	if a.resign = resign; (err != nil) != a.waiting && ctx.Err() == nil {
		message := "this watcher heals now"
		if a.waiting = err != nil; a.waiting {
			message = "standing by: " + err.Error()
		}
		a.tell(Event{Event: "note", Message: message})
	}
	return err == nil
}

func (a *actor) finish() {
	for a.busy != nil {
		select {
		case event := <-a.reports:
			a.tell(event)
		case <-a.busy:
			a.busy = nil
		}
	}
	if a.resign != nil {
		a.resign()
	}
}

// due doubles the wait after each start, and gives up on a crash loop until the instance has been live again.
func (a *actor) due(beat Beat) bool {
	starts := slices.DeleteFunc(a.starts[beat.Instance], func(at time.Time) bool { return time.Since(at) > crashWindow })
	a.starts[beat.Instance] = starts
	if len(starts) == 0 {
		a.gaveUp = slices.DeleteFunc(a.gaveUp, func(id string) bool { return id == beat.Instance })
		return true
	}
	if len(starts) < a.rules.MaxRestarts {
		return time.Since(starts[len(starts)-1]) > min(a.rules.Interval<<min(len(starts), 10), time.Minute)
	}
	if !slices.Contains(a.gaveUp, beat.Instance) {
		a.gaveUp = append(a.gaveUp, beat.Instance)
		a.tell(Event{Event: "gave-up", Beat: &beat, Message: fmt.Sprintf("started %d times in ten minutes; see `berth logs %s`", len(starts), beat.Cluster)})
	}
	return false
}

// record commits failures and returns, each under an epoch of its own. It is false while another run has the lock.
func (a *actor) record(ctx context.Context, verdicts map[string]Beat, witnesses []state.Instance) bool {
	if len(verdicts) == 0 {
		return true
	}
	holder := a.holder()
	unlock, err := a.Store.Lock(ctx, holder, 0)
	if err != nil {
		return false
	}
	defer unlock()
	fleet, err := a.Store.Load(ctx)
	if err != nil {
		return false
	}
	change := state.Change{Meta: &fleet.Meta}
	var events []Event
	for _, id := range words.Keys(verdicts) {
		i, beat := fleet.Instances[id], verdicts[id]
		if failed := beat.State == "failed"; i.Wish == state.Run && i.Failed != failed {
			i.Failed, fleet.Epoch, fleet.Runs = failed, fleet.Epoch+1, fleet.Runs+1
			result := map[bool]string{true: "failed: " + beat.Status, false: "returned"}[failed]
			change.Instances = append(change.Instances, i)
			change.History = append(change.History, state.Operation{Number: fleet.Runs, Who: holder.Who, Command: holder.Command,
				Clusters: []string{i.Cluster}, Began: holder.Since.UTC(), Ended: holder.Since.UTC(), Result: id + " " + result, Epoch: fleet.Epoch})
			events = append(events, Event{Event: "recorded", Beat: &beat, Epoch: fleet.Epoch, Message: result})
		}
	}
	if err = a.Store.Commit(ctx, change); err != nil {
		events = []Event{{Event: "note", Message: err.Error()}}
	}
	if err == nil {
		a.leaveEpoch(ctx, fleet, witnesses)
	}
	for _, event := range events {
		a.reports <- event
	}
	return err == nil
}

// leaveEpoch gives the new epoch to one host, so that a recovery does not fall behind it. The next run gives it to the rest.
func (a *actor) leaveEpoch(ctx context.Context, fleet *state.Fleet, witnesses []state.Instance) {
	holder, _ := json.Marshal(a.holder())
	for _, i := range witnesses[:min(len(witnesses), 3)] {
		host := node.New(a.host(fleet, i.Host), a.dialer, a.Trace)
		err := host.Lock(ctx, []string{i.Root}, holder)
		if err == nil {
			err = host.Record(ctx, node.Records{Root: i.Root, Cluster: state.ClusterCopy{Epoch: fleet.Epoch, Cluster: fleet.Clusters[i.Cluster]}})
		}
		if host.Close(); err == nil {
			return
		}
	}
}

// heal goes by the same road as `berth start`, which looks again under the locks before it starts anything.
func (a *actor) heal(ctx context.Context, cluster string, dead []Beat) {
	goal := plan.Goal{Verb: plan.Heal, Clusters: []string{cluster}}
	for _, beat := range dead {
		goal.Select.IDs = append(goal.Select.IDs, beat.Instance)
	}
	outcome, err := a.Change(ctx, goal, Run{Watcher: unwatched{}, Approve: func(Outcome) error {
		for _, beat := range dead {
			a.reports <- Event{Event: "healing", Beat: &beat}
		}
		return nil
	}})
	if fault.CodeOf(err) == fault.Locked || ctx.Err() != nil || err == nil && !outcome.Changes {
		return
	}
	for _, beat := range dead {
		a.starts[beat.Instance] = append(a.starts[beat.Instance], time.Now())
		if err != nil {
			a.reports <- Event{Event: "heal-failed", Beat: &beat, Message: strings.TrimSpace(a.Vault.Hide(err.Error()))}
		} else {
			beat.State, beat.Status = "live", "running"
			a.reports <- Event{Event: "healed", Beat: &beat}
		}
	}
}

type unwatched struct{}

func (unwatched) Began(*plan.Step)                  {}
func (unwatched) Advanced(*plan.Step, int64, int64) {}
func (unwatched) Ended(*plan.Step, error)           {}
func (unwatched) Note(string)                       {}
