package plan

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/berth-cli/berth/internal/facts"
	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/recipes"
	"github.com/berth-cli/berth/state"
)

type planner struct {
	goal    Goal
	before  *state.Fleet
	seen    map[string]*facts.Host
	secrets map[string]string

	// The world as the steps so far leave it.
	fleet   *state.Fleet
	live    map[string]facts.Instance
	ids     map[string][]string // by cluster, oldest first
	ports   *portBook
	load    map[string]int    // instances by host
	doomed  map[string]bool   // instances that are to be pruned, and so are not worth starting or updating
	remarks map[string]string // by instance, for the step that installs or abandons it

	plan    Plan
	stages  int
	uploads []Step
	sent    map[[3]string]bool // host, root, SHA-256
	changed map[string]bool    // clusters
	skipped map[string]bool    // hosts
}

func newPlanner(in Input) *planner {
	p := &planner{goal: in.Goal, before: in.Fleet, seen: in.Seen, secrets: in.Secrets, fleet: in.Fleet.Clone(),
		live: map[string]facts.Instance{}, ids: map[string][]string{}, sent: map[[3]string]bool{}, changed: map[string]bool{}, skipped: map[string]bool{}}
	p.ports, p.load, p.doomed, p.remarks = newPortBook(in), map[string]int{}, map[string]bool{}, map[string]string{}
	for _, host := range in.Seen {
		p.fleet.Epoch = max(p.fleet.Epoch, host.Epoch)
	}
	byAge := func(a, b state.Instance) int { return cmp.Compare(a.Joined, b.Joined) }
	for _, i := range slices.SortedFunc(maps.Values(in.Fleet.Instances), byAge) {
		p.ids[i.Cluster] = append(p.ids[i.Cluster], i.ID)
		p.load[i.Host]++
		if host := in.Seen[i.Host]; host.Seen() {
			p.live[i.ID] = host.Instances[i.ID]
		} else if host != nil && host.Offline {
			up := i.Wish == state.Run && i.Serving
			p.live[i.ID] = facts.Instance{Present: i.Phase == state.Installed, Alive: up, Ready: up}
		}
	}
	return p
}

// everyone lists a cluster's instances, those on their way out too.
func (p *planner) everyone(cluster string) []state.Instance {
	all := make([]state.Instance, len(p.ids[cluster]))
	for n, id := range p.ids[cluster] {
		all[n] = p.fleet.Instances[id]
	}
	return all
}

// members lists those that stay.
func (p *planner) members(cluster string) []state.Instance {
	return where(p.everyone(cluster), func(i state.Instance) bool { return i.Left == 0 })
}

func where(all []state.Instance, keep func(state.Instance) bool) []state.Instance {
	var kept []state.Instance
	for _, i := range all {
		if keep(i) {
			kept = append(kept, i)
		}
	}
	return kept
}

func ofRole(all []state.Instance, role string) []state.Instance {
	return where(all, func(i state.Instance) bool { return i.Role == role })
}

func installed(i state.Instance) bool { return i.Phase == state.Installed }

func (p *planner) ready(i state.Instance) bool { return p.live[i.ID].Ready }

func (p *planner) alive(i state.Instance) bool { return p.live[i.ID].Alive }

func (p *planner) spec(cluster string) *state.Spec {
	spec := p.fleet.Clusters[cluster].Spec
	return &spec
}

func (p *planner) role(i state.Instance) *recipes.Role {
	return p.spec(i.Cluster).Recipe.RoleOrBlank(i.Role)
}

func (p *planner) edit(id string, change func(*state.Instance)) {
	i := p.fleet.Instances[id]
	change(&i)
	p.fleet.Instances[id] = i
}

// setUp notes that the steps so far leave an instance running, or stopped.
func (p *planner) setUp(id string, up bool) {
	live := p.live[id]
	live.Alive, live.Ready, live.Processes = up, up, 0
	p.live[id] = live
	p.edit(id, func(i *state.Instance) {
		if i.Serving = up; up {
			i.Wish, i.Launched = state.Run, true
		}
	})
}

func stepFor(action Action, i state.Instance) Step {
	return Step{Action: action, Cluster: i.Cluster, Instance: i.ID, Role: i.Role, Host: i.Host, Ports: i.Ports, Root: i.Root}
}

// stage adds steps that run together.
func (p *planner) stage(steps ...Step) {
	if len(steps) == 0 {
		return
	}
	p.stages++
	for _, step := range steps {
		step.Stage = p.stages
		p.plan.Steps = append(p.plan.Steps, step)
		if step.Action != DoShun && step.Action != DoClear {
			p.changed[step.Cluster] = true
		}
	}
}

func (p *planner) note(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); !slices.Contains(p.plan.Notes, text) {
		p.plan.Notes = append(p.plan.Notes, text)
	}
}

func (p *planner) unreachable(host string) bool {
	return p.seen[host] == nil || p.seen[host].Err != nil
}

// within leaves out the instances on hosts that cannot be reached, which makes the run end in failure.
func (p *planner) within(all []state.Instance) []state.Instance {
	return where(all, func(i state.Instance) bool {
		if p.unreachable(i.Host) {
			p.skipped[i.Host] = true
		}
		return !p.unreachable(i.Host)
	})
}

// noneReady is the refusal for instances of which none is ready, unless their hosts are out of reach and so nobody knows.
func (p *planner) noneReady(all []state.Instance, refusal error) error {
	var hosts []string
	for _, i := range all {
		hosts = append(hosts, i.Host)
	}
	return cmp.Or(Unreached(words.Unique(hosts), p.seen), refusal)
}

// Unreached is the error for hosts that are needed and cannot be reached.
func Unreached(hosts []string, seen map[string]*facts.Host) error {
	var errs []error
	for _, host := range hosts {
		if seen[host] != nil && seen[host].Err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", host, seen[host].Err))
		}
	}
	return errors.Join(errs...)
}

// byUse orders the goal's clusters so that each comes after those that it uses. Those that are to be pruned come last.
func (p *planner) byUse() ([]string, error) {
	var order, pruned []string
	var visit func(trail []string, name string) error
	visit = func(trail []string, name string) error {
		if slices.Contains(trail, name) {
			return fault.Refuse("the clusters %v use each other in a cycle", trail)
		}
		if slices.Contains(order, name) {
			return nil
		}
		uses := p.goal.Wants[name].Spec.Uses
		for _, alias := range words.Keys(uses) {
			if _, wanted := p.goal.Wants[uses[alias]]; wanted {
				if err := visit(append(trail, name), uses[alias]); err != nil {
					return err
				}
			}
		}
		order = append(order, name)
		return nil
	}
	for _, name := range words.Unique(p.goal.Clusters) {
		if _, wanted := p.goal.Wants[name]; !wanted && p.goal.Verb == Apply {
			pruned = append(pruned, name)
		} else if err := visit(nil, name); err != nil {
			return nil, err
		}
	}
	return append(order, pruned...), nil
}

// need has a blob sent to the instance's host, unless it is there.
func (p *planner) need(i state.Instance, blob state.Blob) {
	id := [3]string{i.Host, i.Root, blob.SHA256}
	if blob.SHA256 == "" || p.sent[id] || p.unreachable(i.Host) {
		return
	}
	p.sent[id] = true
	if root := p.seen[i.Host].Roots[i.Root]; root == nil || !root.Cached[blob.SHA256] {
		p.uploads = append(p.uploads, Step{Action: DoUpload, Cluster: i.Cluster, Host: i.Host, Root: i.Root, Blob: blob, Bytes: blob.Size, SHA256: blob.SHA256})
	}
}

func (p *planner) finish() (*Plan, error) {
	// Uploads come before anything stops. Where the plan begins with installs, each host goes on to them by itself.
	first := 0
	if len(p.plan.Steps) > 0 && p.plan.Steps[0].Action == DoInstall {
		first = 1
	}
	for n := range p.uploads {
		p.uploads[n].Stage = first
	}
	p.plan.Steps = append(append([]Step{}, p.uploads...), p.plan.Steps...)
	for n, step := range p.plan.Steps {
		if step.Ports == nil {
			p.plan.Steps[n].Ports = map[string]int{}
		}
	}
	p.plan.Verb, p.plan.Changes, p.plan.Result = p.goal.Verb, len(p.plan.Steps) > 0, p.fleet
	p.plan.Clusters, p.plan.Skipped = words.Keys(p.changed), words.Keys(p.skipped)
	p.plan.Intent.Meta = &p.fleet.Meta
	for _, name := range p.plan.Clusters {
		// A new version is committed only by the step that begins its rollout.
		cluster, exists := p.before.Clusters[name]
		if now := p.fleet.Clusters[name]; !exists || sameSpec(cluster.Spec, now.Spec) {
			cluster.Name, cluster.Spec = name, now.Spec
		}
		cluster.LastIndex = p.fleet.Clusters[name].LastIndex
		p.plan.Intent.Clusters = append(p.plan.Intent.Clusters, cluster)
	}
	if err := p.gatherRoots(); err != nil {
		return nil, err
	}
	if err := p.preflight(); err != nil {
		return nil, err
	}
	return &p.plan, nil
}

// gatherRoots takes every host of a changed cluster that can be reached, since each keeps a copy of its records.
func (p *planner) gatherRoots() error {
	p.plan.Roots = map[string][]string{}
	add := func(host, root string) {
		if !p.unreachable(host) {
			Scope{Hosts: p.plan.Roots}.Add(host, root)
		}
	}
	needed := map[string]bool{}
	for _, step := range p.plan.Steps {
		if step.Host != "" && step.Action != DoAbandon && step.Action != DoRetire && step.Action != DoLeave {
			needed[step.Host] = true
			add(step.Host, step.Root)
		}
	}
	for _, cluster := range p.plan.Clusters {
		for _, i := range p.everyone(cluster) {
			add(i.Host, i.Root)
		}
	}
	for _, host := range words.Keys(p.plan.Roots) {
		p.plan.Intent.Hosts = append(p.plan.Intent.Hosts, p.goal.Hosts[host])
	}
	err := Unreached(words.Keys(needed), p.seen)
	if err != nil && p.plan.Count(DoRemove) > 0 {
		return fault.Fail("%w", err).WithHint("nothing has changed. If the host is gone for good, --abandon on `scale --remove` or `delete` lets go of its instances")
	}
	return err
}
