// Package plan turns a goal, the state and an observation of the hosts into a
// Plan, or into a refusal. It does no I/O, and the same input gives the same plan.
//
// The planner works on a copy of the fleet, which it changes as each step would.
// Later steps are thus planned against the world that earlier ones leave, and
// resuming a killed run is no more than planning again.
package plan

import (
	"fmt"
	"slices"

	"github.com/berth-cli/berth/recipes"
	"github.com/berth-cli/berth/state"
)

// Action is what a step does.
type Action string

// The actions. docs/commands.md says what each does.
const (
	DoUpload    Action = "upload"
	DoInstall   Action = "install"
	DoStart     Action = "start"
	DoAwait     Action = "await"
	DoStop      Action = "stop"
	DoRestart   Action = "restart"
	DoUpdate    Action = "update"
	DoRevert    Action = "revert"
	DoBootstrap Action = "bootstrap"
	DoJoin      Action = "join"
	DoFollow    Action = "follow"
	DoRetire    Action = "retire"
	DoLeave     Action = "leave"
	DoRemove    Action = "remove"
	DoAbandon   Action = "abandon"
	DoShun      Action = "shun"
	DoClear     Action = "clear"
	DoAssign    Action = "assign"
	DoMigrate   Action = "migrate"
	DoTable     Action = "table"
	DoRecord    Action = "record"
)

// Then is what an update does to a running instance.
type Then string

// An update with the zero Then only writes.
const (
	ThenRestart Then = "restart"
	ThenReload  Then = "reload"
)

// Plan is plain data. It holds no secret.
type Plan struct {
	Changes bool     `json:"changes"`
	Steps   []Step   `json:"steps"`
	Notes   []string `json:"notes,omitempty"`
	// Skipped names the hosts on which the goal cannot be met, because they cannot be reached.
	Skipped []string `json:"skipped,omitempty"`

	// Surplus means that the state has something which the inventory does not, and which only Prune removes.
	Surplus bool `json:"surplus,omitempty"`

	Verb Verb `json:"-"`
	// Intent is committed before any host is touched: new instances with their ports, and the clusters that change.
	Intent state.Change `json:"-"`
	// Result is the fleet as the plan expects to leave it.
	Result *state.Fleet `json:"-"`
	// Clusters are those that change. Roots gives the roots to lock on each host.
	Clusters []string            `json:"-"`
	Roots    map[string][]string `json:"-"`
}

// Step is one thing to do. Those of one stage run together, after all of the stage before.
type Step struct {
	Stage    int            `json:"stage"`
	Action   Action         `json:"action"`
	Cluster  string         `json:"cluster"`
	Instance string         `json:"instance"`
	Role     string         `json:"role,omitempty"`
	Host     string         `json:"host"`
	Ports    map[string]int `json:"ports"`
	Why      string         `json:"why,omitempty"`
	Then     Then           `json:"then,omitempty"`
	Diffs    []Diff         `json:"diffs,omitempty"`
	// Peer runs the membership commands. Target receives partitions, or is followed.
	Peer       string `json:"peer,omitempty"`
	Target     string `json:"target,omitempty"`
	Partitions string `json:"partitions,omitempty"`
	Bytes      int64  `json:"bytes,omitempty"`
	SHA256     string `json:"sha256,omitempty"`
	KeepData   bool   `json:"keep_data,omitempty"`

	// Guard has the quorum counted again just before the step.
	Guard bool `json:"-"`
	// ForNow marks a stop that a start will follow.
	ForNow bool `json:"-"`
	// Rollout marks a step whose failure undoes the cluster's rollout.
	Rollout bool       `json:"-"`
	Root    string     `json:"-"`
	Blob    state.Blob `json:"-"`
	Write   *Write     `json:"-"`
	Record  *Record    `json:"-"`
	// Table and Follows replace the partition table, and whom instances follow.
	Table   *state.Table      `json:"-"`
	Follows map[string]string `json:"-"`
}

// Bookkeeping reports a step that tells a reader nothing which its neighbours do not.
func (s Step) Bookkeeping() bool {
	return s.Action == DoRetire || s.Action == DoAwait || s.Action == DoRecord && (s.Why == beginRollout || s.Why == endRollout)
}

// Diff is a unified diff of one file, with secrets hidden.
type Diff struct {
	Path string `json:"path"`
	Text string `json:"diff"`
}

// Write is what goes into an instance's directory. The engine renders it again with the real secrets.
type Write struct {
	Spec    *state.Spec
	View    recipes.View
	Applied state.Applied
	NewApp  bool
	// Seal, if set, stays as it is: the process goes on with the secrets that it was started with.
	Seal *string
}

// Record is a cluster's new versions. A nil Rollout ends the current one.
type Record struct {
	Spec     state.Spec
	Previous *state.Spec
	Rollout  *state.Rollout
}

// Count is the number of steps with any of these actions.
func (p *Plan) Count(actions ...Action) (n int) {
	for _, step := range p.Steps {
		if slices.Contains(actions, step.Action) {
			n++
		}
	}
	return n
}

// Destroys reports whether data goes, or is given up.
func (p *Plan) Destroys() bool { return p.Count(DoRemove, DoAbandon, DoClear) > 0 }

// Disturbs reports whether apply would restart or reload an instance for a change of its own.
func (p *Plan) Disturbs() bool {
	return p.Verb == Apply && slices.ContainsFunc(p.Steps, func(s Step) bool { return s.Then == ThenRestart || s.Then == ThenReload && s.Rollout })
}

// Make plans a goal.
func Make(in Input) (*Plan, error) {
	p := newPlanner(in)
	if err := p.checkOwnership(); err != nil {
		return nil, err
	}
	order, err := p.byUse()
	if err != nil {
		return nil, err
	}
	for _, name := range order {
		if err := p.cluster(name); err != nil {
			return nil, err
		}
	}
	p.shunDeparted()
	return p.finish()
}

func (p *planner) cluster(name string) error {
	verbs := map[Verb]func(string) error{
		Apply: p.apply, Install: p.install, Start: p.start, Stop: p.stop, Restart: p.restart, Scale: p.scale,
		Delete: p.delete, Rollback: p.rollback, Rebalance: p.rebalance, Heal: p.heal, Mend: p.mend,
	}
	verb, ok := verbs[p.goal.Verb]
	if !ok {
		return fmt.Errorf("unknown verb %q", p.goal.Verb)
	}
	if err := p.checkExists(name); err != nil {
		return err
	}
	if err := verb(name); err != nil {
		return err
	}
	if err := p.refreshUsers(name); err != nil {
		return err
	}
	if p.goal.Verb == Apply && p.fleet.Tables[name].Pending() {
		p.note("%s has moves of partitions pending. `berth rebalance %[1]s` finishes them", name)
	}
	if left := p.fleet.Clusters[name].Unfinished; left.Verb != "" && !p.changed[name] && !p.mustWait(name) && (left.Verb == string(p.goal.Verb) || p.goal.Verb == Apply) {
		p.stage(Step{Action: DoRecord, Cluster: name, Why: "finish `" + left.Command + "`"})
	}
	return nil
}

// mustWait reports unfinished work that this goal cannot take up, such as moves under apply.
func (p *planner) mustWait(name string) bool {
	return p.fleet.Tables[name].Pending() || slices.ContainsFunc(p.everyone(name), func(i state.Instance) bool { return i.Left != 0 && i.Phase != state.Removed })
}
