package plan

import (
	"errors"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/berth-cli/berth/internal/facts"
	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/recipes"
	"github.com/berth-cli/berth/state"
)

const recoverHint = "run `berth state recover` to bring this state up to date from the hosts, or use the state that made them"

// checkOwnership refuses to act on a cluster of which the hosts know more than the state does.
func (p *planner) checkOwnership() error {
	concerned := words.Keys(withUsers(p.fleet, p.goal.Clusters))
	for _, host := range words.Keys(p.seen) {
		for _, claim := range p.seen[host].Claims {
			cluster := p.fleet.Clusters[claim.Cluster]
			_, known := p.fleet.Instances[claim.ID]
			switch {
			case !slices.Contains(p.goal.Clusters, claim.Cluster), p.fleet.Departed[claim.ID].UID == claim.UID:
			case cluster.UID != claim.UID || !known:
				return fault.Refuse("%s has %s, of a cluster named %s, which this state does not know", host, claim.ID, claim.Cluster).WithHint(recoverHint)
			}
		}
		for _, name := range concerned {
			if cluster := p.fleet.Clusters[name]; p.seen[host].Revisions[cluster.UID] > cluster.Revision {
				return fault.Refuse("this state is outdated: %s has seen a later change of %s", host, name).WithHint(recoverHint)
			}
		}
	}
	return p.checkClaimed(concerned)
}

// checkClaimed notices an instance that another state has removed.
func (p *planner) checkClaimed(clusters []string) error {
	for _, name := range clusters {
		for _, i := range p.members(name) {
			if p.goal.Verb != Delete && !slices.Contains(p.goal.Remove, i.ID) && dropped(i, p.seen[i.Host]) {
				return fault.Refuse("this state is outdated: %s no longer has %s", i.Host, i.ID).WithHint(recoverHint)
			}
		}
	}
	return nil
}

// dropped reports an instance whose host has kept its other records, and has none of it.
func dropped(i state.Instance, host *facts.Host) bool {
	return installed(i) && i.Left == 0 && host.Seen() && host.Epoch >= i.Joined && !slices.ContainsFunc(host.Claims, func(claim facts.Claim) bool { return claim.ID == i.ID })
}

// Outdated reports whether a cluster's hosts have seen a change that the state has not.
func Outdated(fleet *state.Fleet, name string, seen map[string]*facts.Host) bool {
	cluster := fleet.Clusters[name]
	return slices.ContainsFunc(fleet.Members(name), func(i state.Instance) bool {
		host := seen[i.Host]
		return dropped(i, host) || host.Seen() && host.Revisions[cluster.UID] > cluster.Revision
	})
}

func (p *planner) checkExists(name string) error {
	_, exists := p.fleet.Clusters[name]
	_, wanted := p.goal.Wants[name]
	verb := p.goal.Verb
	switch {
	case !exists && wanted && (verb == Apply || verb == Install), verb == Mend:
		return nil
	case !exists && verb == Delete && (wanted || Existed(p.fleet, name)):
		return nil
	case !exists:
		return NoCluster(p.fleet, name)
	case len(p.members(name)) == 0 && verb != Delete && verb != Stop && (verb != Apply || wanted):
		return fault.Refuse("%s is half deleted", name).WithHint("some of its data may be gone, so there is no way back. Finish with `berth delete %s`, and install it anew", name)
	}
	return nil
}

// checkPresent refuses to build on an instance that has vanished. A new one under the old id would pass for it, without its data.
func (p *planner) checkPresent(all []state.Instance) error {
	for _, i := range all {
		if installed(i) && !p.unreachable(i.Host) && !p.live[i.ID].Present {
			return fault.Refuse("%s is gone from %s: %s is missing, or is not the directory that berth made", i.ID, i.Host, i.Dir()).
				WithHint("replace it with `berth scale %s --role %s --add %s --remove %s`; if another state removed it, run `berth state recover`", i.Cluster, i.Role, i.Host, i.ID)
		}
	}
	return nil
}

// preflight makes the cheap checks of every host that the plan would write to.
func (p *planner) preflight() error {
	if twins := Twins(p.withoutFormerNames()); len(twins) > 0 && p.plan.Changes {
		return twins[0]
	}
	demands := map[[2]string]*Demand{}
	var order [][2]string
	for _, step := range p.plan.Steps {
		if step.Action != DoUpload && (step.Write == nil || !step.Write.NewApp) {
			continue
		}
		at := [2]string{step.Host, step.Root}
		if demands[at] == nil {
			demands[at], order = &Demand{Host: step.Host, Root: step.Root}, append(order, at)
		}
		if demands[at].Bytes += step.Bytes; step.Write != nil {
			demands[at].Add(step.Write.Spec, step.Role)
		}
	}
	var errs []error
	for _, at := range order {
		for _, problem := range demands[at].Problems(p.seen[at[0]]) {
			errs = append(errs, problem)
		}
	}
	return errors.Join(errs...)
}

// Twins finds one machine listed twice. Two names may share a machine only if they have different roots.
func Twins(seen map[string]*facts.Host) []*fault.Error {
	var twins []*fault.Error
	first := map[[2]string]string{}
	for _, name := range words.Keys(seen) {
		id := [2]string{seen[name].Machine, seen[name].Root}
		if other, ok := first[id]; ok && id[0] != "" {
			twins = append(twins, fault.Refuse("%s and %s are the same machine", other, name).WithHint("keep one name: the state's, if it has instances there. Name a host twice in a cluster to put two instances on it"))
		} else {
			first[id] = name
		}
	}
	return twins
}

// Demand is what some instances ask of one root on one host.
type Demand struct {
	Host, Root     string
	Bytes          int64
	needs          []facts.Need
	provided       []string // by a package, if there were one
	runs           bool     // a program under the root
	systemd, asker bool
}

// Needs lists the programs that a cluster needs on its hosts.
func Needs(spec *state.Spec) []facts.Need {
	programs := slices.Concat([]string{"setsid", "timeout", "sha256sum", "tar", "gzip", "find", "sed"}, spec.Recipe.Needs)
	if spec.Package.Source == "" {
		programs = append(programs, spec.Recipe.Provides...)
	}
	needs := make([]facts.Need, len(programs))
	for n, program := range programs {
		needs[n] = facts.Need{Program: program, Path: strings.Join(spec.Path, ":")}
	}
	return needs
}

// Add counts in one more instance.
func (d *Demand) Add(spec *state.Spec, roleName string) {
	asks := func(probe recipes.Probe) bool { return probe.HTTP != "" || probe.Expect != "" }
	role := spec.Recipe.RoleOrBlank(roleName)
	d.Bytes += spec.Package.Unpacked + spec.Extras.Unpacked
	d.needs = append(d.needs, Needs(spec)...)
	d.provided = append(d.provided, spec.Recipe.Provides...)
	d.runs = d.runs || spec.Package.SHA256 != ""
	d.systemd = d.systemd || spec.Supervisor == "systemd"
	d.asker = d.asker || asks(role.Ready) || asks(role.Leader)
}

// Problems lists what stands in the way.
func (d *Demand) Problems(host *facts.Host) []*fault.Error {
	if !host.Seen() || host.Roots[d.Root] == nil {
		return nil
	}
	var problems []*fault.Error
	add := func(found bool, problem *fault.Error) {
		if found {
			problems = append(problems, problem)
		}
	}
	root := host.Roots[d.Root]
	for _, need := range host.Missing {
		if slices.Contains(d.provided, need.Program) && slices.Contains(d.needs, need) {
			add(true, fault.Refuse("%s: the host has no %s, and the cluster has no package", d.Host, need.Program).WithHint("give the cluster a package, or install that on the host"))
			continue
		}
		add(slices.Contains(d.needs, need), fault.Refuse("%s: the program %s is not on the PATH", d.Host, need.Program).
			WithHint(`install it there, or name its folder in the cluster's path = ["/opt/.../bin"]`))
	}
	add(root.Unwritable, fault.Refuse("%s: cannot write to %s", d.Host, d.Root).WithHint(`choose another root; with sudo = false, try root = "~/berth"`))
	add(root.NoExec && d.runs, fault.Refuse("%s: %s is on a file system mounted noexec", d.Host, d.Root).WithHint("choose another root, or mount it with exec"))
	add(d.Bytes > root.Free, fault.Refuse("%s: not enough disk space under %s: %s needed, %s free", d.Host, d.Root, humanize.Bytes(uint64(d.Bytes)), humanize.Bytes(uint64(root.Free))).
		WithHint("free some space, or choose another root"))
	add(d.systemd && !host.Systemd, fault.Refuse("%s: systemd is not running", d.Host).WithHint(`leave out supervisor = "systemd"; apply and watch --heal bring instances back without it`))
	add(d.asker && host.Mute, fault.Refuse("%s: there is neither bash nor nc, by which the recipe's probe would ask a port", d.Host).WithHint("install one of them"))
	return problems
}

// checkQuorum refuses to take these instances down if less than a majority would stay ready. With leaving they also cease to count.
func (p *planner) checkQuorum(down []state.Instance, leaving bool) error {
	if len(down) == 0 || p.goal.Force || len(down) >= len(where(p.members(down[0].Cluster), installed)) && !leaving {
		return nil
	}
	for _, role := range p.spec(down[0].Cluster).Recipe.Roles {
		lost := where(Voters(down, role.Name), p.ready)
		if !role.Quorum || len(lost) == 0 {
			continue
		}
		voters := Voters(p.everyone(down[0].Cluster), role.Name)
		size := len(voters)
		if leaving {
			size -= len(lost)
		}
		if err := Majority(lost, where(voters, func(i state.Instance) bool { return !p.ready(i) }), len(voters), size); err != nil {
			return err
		}
	}
	return nil
}

// Voters are the instances of a role that count toward its quorum.
func Voters(all []state.Instance, role string) []state.Instance {
	return where(all, func(i state.Instance) bool { return i.Role == role && i.Member && installed(i) })
}

// Majority refuses the loss of some of the voters, of which others are down already, if the rest are no majority of size.
func Majority(lost, down []state.Instance, voters, size int) error {
	left := voters - len(down) - len(lost)
	if left > size/2 || size == 0 {
		return nil
	}
	already := ""
	if len(down) > 0 {
		already = "; not ready now: " + idList(down)
	}
	return fault.Refuse("without %s, %s would have %d of %d ready, and its quorum needs %d%s", idList(lost), lost[0].Cluster, left, size, size/2+1, already).
		WithHint("bring the others back first, stop the whole cluster, or pass --force")
}
