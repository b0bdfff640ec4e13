package plan

import (
	"maps"
	"slices"

	"github.com/berth-cli/berth/internal/facts"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/state"
)

// shunDeparted deals with abandoned instances whose hosts are back: it stops
// them on any host that the plan changes, and with Prune removes them.
func (p *planner) shunDeparted() {
	var steps []Step
	for _, id := range words.Keys(p.fleet.Departed) {
		gone := p.fleet.Departed[id]
		if !gone.Abandoned {
			continue
		}
		if gone.Host = p.nameNow(gone); !p.seen[gone.Host].Seen() {
			continue
		}
		step := Step{Action: DoShun, Cluster: gone.Cluster, Instance: id, Host: gone.Host, Root: gone.Root, Ports: gone.Ports, Why: "it was abandoned, and its host is back"}
		touched := slices.ContainsFunc(p.plan.Steps, func(s Step) bool { return s.Host == gone.Host })
		switch running := p.seen[gone.Host].Instances[id].Processes > 0; {
		case p.goal.Prune:
			step.Action = DoClear
			steps = append(steps, step)
		case running && (touched || p.goal.Verb == Apply):
			steps = append(steps, step)
		case p.goal.Verb == Apply:
			p.note("%s was abandoned, and %s is back. `berth apply --prune` removes it and frees its ports", id, gone.Host)
		}
	}
	// Ahead of all else: it may still take itself for a member.
	p.plan.Steps = append(steps, p.plan.Steps...)
}

// nameNow finds the host of an abandoned instance, which may have come back under another name.
func (p *planner) nameNow(gone state.Departed) string {
	then := p.seen[gone.Host]
	for _, name := range words.Keys(p.seen) {
		host := p.seen[name]
		claims := slices.ContainsFunc(host.Claims, func(c facts.Claim) bool { return c.ID == gone.ID && c.UID == gone.UID })
		twin := then.Seen() && then.Machine != "" && then.Machine == host.Machine && host.Roots[gone.Root] != nil
		if p.load[gone.Host] == 0 && name != gone.Host && (claims || twin) {
			return name
		}
	}
	return gone.Host
}

// withoutFormerNames leaves out the hosts that were looked at only for what was abandoned there, and that the plan does not touch.
func (p *planner) withoutFormerNames() map[string]*facts.Host {
	seen := maps.Clone(p.seen)
	for _, gone := range p.fleet.Departed {
		if gone.Abandoned && p.load[gone.Host] == 0 && p.plan.Roots[gone.Host] == nil {
			delete(seen, gone.Host)
		}
	}
	return seen
}
