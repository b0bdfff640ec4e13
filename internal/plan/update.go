package plan

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/aymanbagabas/go-udiff"

	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/recipes"
	"github.com/berth-cli/berth/state"
)

// difference is how an instance differs from what it should be.
type difference struct {
	reasons []string
	diffs   []Diff
	// config can be taken up by a reload, and launch only by a restart.
	config, launch bool
}

// compare gives the step that brings an instance up to date, or false if it is.
func (p *planner) compare(v *viewer, i state.Instance) (Step, bool, error) {
	write, err := v.write(i, false)
	if err != nil {
		return Step{}, false, err
	}
	old, next, live := i.Applied, write.Applied, p.live[i.ID]
	var d difference
	d.files(old.Files, next.Files, live.Edited)
	if i.Member {
		d.files(old.Once, next.Once, nil)
	}
	// A var that shows in no file can reach the service only through its environment.
	for _, name := range changedKeys(old.Vars, next.Vars) {
		d.add(true, &d.config, "the var "+name+" changed"+fromTo(old.Vars[name], next.Vars[name]))
		d.launch = d.launch || !v.inFiles(i.Role, name)
	}
	secrets, known := p.secrets[i.Cluster]
	d.add(known && p.seen[i.Host].Seen() && live.Seal != Seal(i.ID, secrets), &d.launch, "a secret changed")
	d.add(old.Package != next.Package, &write.NewApp, "the package changed")
	d.add(old.Extras != next.Extras, &write.NewApp, "an extra file changed")
	d.add(old.Launch != next.Launch, &d.launch, "the way it starts changed")
	if was := p.before.Clusters[i.Cluster].Spec.Recipe; old.Launch != next.Launch && was.Role(i.Role) != nil && was.Role(i.Role).Start != p.role(i).Start {
		d.diffs = append(d.diffs, Diff{"(start)", udiff.Unified("(start)", "(start)", was.Role(i.Role).Start+"\n", p.role(i).Start+"\n")})
	}
	d.add(old.Commands != next.Commands, new(bool), "the recipe's commands changed")
	d.add(i.Dirty, &d.config, "an earlier update was cut short")
	write.NewApp = write.NewApp || i.Dirty && i.DirtyApp
	step := stepFor(DoUpdate, i)
	step.Write, step.Why, step.Diffs = write, strings.Join(d.reasons, ", "), d.diffs
	switch {
	case !live.Alive:
	case write.NewApp || d.launch || i.Dirty && !i.Serving || d.config && p.role(i).Reload == "":
		step.Then = ThenRestart
	case d.config:
		step.Then = ThenReload
	}
	if live.Alive && step.Then != ThenRestart {
		write.Seal = &live.Seal
	}
	return step, len(d.reasons) > 0, nil
}

// fromTo gives two values that are short enough for one line. Secrets are hidden in them already.
func fromTo(old, next string) string {
	if len(old)+len(next) > 60 {
		return ""
	}
	return fmt.Sprintf(" from %q to %q", old, next)
}

// inFiles reports whether any template under a role's files names a var.
func (v *viewer) inFiles(role, name string) bool {
	mention := regexp.MustCompile(`\.Vars(\.` + name + `\b|\s+"` + name + `")`)
	for _, template := range v.spec.Recipe.RoleOrBlank(role).Files {
		if mention.MatchString(v.spec.Recipe.Templates[template]) {
			return true
		}
	}
	return false
}

func (d *difference) add(differs bool, kind *bool, reason string) {
	if differs {
		*kind, d.reasons = true, append(d.reasons, reason)
	}
}

func (d *difference) files(old, next, edited map[string]string) {
	for _, path := range words.Keys(edited) {
		if _, ours := old[path]; !ours {
			continue
		}
		d.add(true, &d.config, path+" was edited by hand")
		if !strings.Contains(old[path], recipes.Hidden) && edited[path] != "" {
			d.diffs = append(d.diffs, Diff{path, udiff.Unified(path+" (on the host)", path, edited[path], next[path])})
		}
	}
	for _, path := range changedKeys(old, next) {
		d.add(true, &d.config, path+" changed")
		if !slices.ContainsFunc(d.diffs, func(diff Diff) bool { return diff.Path == path }) {
			d.diffs = append(d.diffs, Diff{path, udiff.Unified(path, path, old[path], next[path])})
		}
	}
}

func changedKeys(old, next map[string]string) []string {
	return slices.DeleteFunc(words.Unique(words.Keys(old), words.Keys(next)), func(key string) bool {
		a, inOld := old[key]
		b, inNext := next[key]
		return a == b && inOld == inNext
	})
}

// updates gives a step for each of these instances that is out of date, and those instances.
func (p *planner) updates(name string, all []state.Instance) (map[string]Step, []state.Instance, error) {
	steps, v := map[string]Step{}, p.viewer(name)
	var stale []state.Instance
	for _, i := range where(all, func(i state.Instance) bool { return installed(i) && !p.doomed[i.ID] }) {
		step, differs, err := p.compare(v, i)
		if err != nil {
			return nil, nil, err
		} else if differs {
			steps[i.ID], stale = step, append(stale, i)
		}
	}
	return steps, stale, p.checkPresent(stale)
}

// rewrite updates instances: those that it does not disturb at once, and the others in turn.
// In a rollout, those that should run and do not are started in between, so that they count toward the quorum.
func (p *planner) rewrite(name string, steps map[string]Step, stale []state.Instance, rollout bool) error {
	stepOf := func(i state.Instance) Step {
		step := steps[i.ID]
		step.Rollout = rollout
		p.wrote(i, step.Write)
		return step
	}
	var quiet []Step
	for _, i := range where(stale, func(i state.Instance) bool { return steps[i.ID].Then == "" }) {
		quiet = append(quiet, stepOf(i))
	}
	p.stage(quiet...)
	if rollout && p.goal.Verb != Install {
		dead := where(p.members(name), func(i state.Instance) bool {
			return installed(i) && i.Wish == state.Run && i.Member && (i.Serving || i.Before != nil) && !p.alive(i) && !p.unreachable(i.Host) && !p.doomed[i.ID]
		})
		if err := p.startRoles(name, dead, true); err != nil {
			return err
		}
	}
	return p.roll(name, where(stale, func(i state.Instance) bool { return steps[i.ID].Then != "" }), stepOf)
}

// rollOut makes spec the cluster's, and brings every instance to it in a way that can be undone.
func (p *planner) rollOut(name string, spec state.Spec, back bool) error {
	cluster := p.fleet.Clusters[name]
	rollout := *cmp.Or(cluster.Rollout, p.newRollout(cluster))
	rollout.Back = back
	changed, resumed := !sameSpec(cluster.Spec, spec), cluster.Rollout != nil
	cluster.Spec = spec
	p.fleet.Clusters[name] = cluster
	if err := p.givePorts(name); err != nil {
		return err
	}
	steps, stale, err := p.updates(name, p.members(name))
	if err != nil {
		return err
	}
	previous := rollout.Previous
	if !sameSpec(rollout.From, spec) && (len(stale) > 0 || resumed || back) {
		previous = &rollout.From
	}
	if len(stale) > 0 || resumed {
		p.record(name, Record{spec, previous, &rollout}, beginRollout)
		if err := p.rewrite(name, steps, stale, true); err != nil {
			return err
		}
		p.record(name, Record{spec, previous, nil}, endRollout)
	} else if changed {
		p.record(name, Record{spec, previous, nil}, "its settings changed in a way that touches no instance")
	}
	return nil
}

// newRollout has a tag that no other rollout of the cluster has: the run's serial, and the stage.
func (p *planner) newRollout(cluster state.Cluster) *state.Rollout {
	return &state.Rollout{Tag: (cluster.Serial+1)<<20 + uint64(p.stages), From: cluster.Spec, Previous: cluster.Previous}
}

// Why a rollout's two bookends are there.
const (
	beginRollout = "begin the rollout"
	endRollout   = "end the rollout"
)

func (p *planner) record(name string, record Record, why string) {
	p.stage(Step{Action: DoRecord, Cluster: name, Record: &record, Why: why})
	cluster := p.fleet.Clusters[name]
	cluster.Spec, cluster.Previous, cluster.Rollout = record.Spec, record.Previous, record.Rollout
	p.fleet.Clusters[name] = cluster
}

// givePorts serves a recipe that has gained a port. The ports that an instance has, it keeps.
func (p *planner) givePorts(name string) error {
	for _, i := range p.members(name) {
		had := len(i.Ports)
		if _, err := p.ports.give(&i, p.role(i), p.spec(name).Bands); err != nil {
			return err
		}
		if len(i.Ports) > had {
			p.fleet.Instances[i.ID] = i
			recorded := p.before.Instances[i.ID]
			recorded.Ports = i.Ports
			p.plan.Intent.Instances = append(p.plan.Intent.Instances, recorded)
		}
	}
	return nil
}
