package plan

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/recipes"
	"github.com/berth-cli/berth/state"
)

const mostSkew = 2 * time.Second

// Finding is one result of a check, with what to do about it.
type Finding struct {
	// Level is "error" for what would stop an apply, or "warning".
	Level   string `json:"level"`
	Message string `json:"message"`
	Hint    string `json:"hint"`
}

type checker struct {
	*planner
	findings []Finding
	demands  map[string]*Demand
}

// Check goes through the inventory's clusters as apply would place them, and goes on past each problem.
func Check(in Input) []Finding {
	c := &checker{planner: newPlanner(in), findings: []Finding{}, demands: map[string]*Demand{}}
	for _, name := range words.Keys(in.Seen) {
		c.error(Unreached([]string{name}, in.Seen))
		if skew := in.Seen[name].Skew; skew.Abs() > mostSkew {
			c.warn("run NTP on both; logs, leases and certificates all go by the clock", "%s: its clock differs from this machine's by %s", name, skew.Round(time.Second))
		}
	}
	for _, twin := range Twins(in.Seen) {
		c.error(twin)
	}
	foreign := c.checkOwnership()
	c.error(foreign)
	for _, name := range words.Keys(in.Goal.Wants) {
		c.cluster(name, in.Goal.Wants[name], foreign == nil)
	}
	for _, host := range words.Keys(c.demands) {
		for _, problem := range c.demands[host].Problems(in.Seen[host]) {
			c.error(problem)
		}
	}
	for _, note := range c.plan.Notes {
		c.warn("set base under [bands.NAME] in the inventory", "%s", note)
	}
	return c.findings
}

func (c *checker) error(err error) {
	if err != nil {
		c.add(Finding{"error", err.Error(), fault.HintOf(err)})
	}
}

func (c *checker) warn(hint, format string, args ...any) {
	c.add(Finding{"warning", fmt.Sprintf(format, args...), hint})
}

func (c *checker) add(finding Finding) {
	if !slices.Contains(c.findings, finding) {
		c.findings = append(c.findings, finding)
	}
}

func (c *checker) cluster(name string, want Want, allocate bool) {
	cluster, exists := c.fleet.Clusters[name]
	if exists {
		c.error(c.checkSuccessor(name, want.Spec))
	}
	cluster.Name, cluster.Spec = name, want.Spec
	c.fleet.Clusters[name] = cluster
	for _, role := range want.Spec.Recipe.Roles {
		add, surplus := c.match(name, role.Name, want.Roles[role.Name])
		hosts := slices.Clone(add)
		for _, i := range where(ofRole(c.members(name), role.Name), func(i state.Instance) bool { return !includes(surplus, i.ID) }) {
			hosts = append(hosts, i.Host)
			c.demand(i.Host, &want.Spec, &role, i.Applied.Package != want.Spec.Package.SHA256)
		}
		for _, host := range add {
			if c.demand(host, &want.Spec, &role, true); allocate && !c.unreachable(host) {
				c.error(c.create(name, role.Name, []string{host}))
			}
		}
		if role.Quorum {
			c.spread(name, hosts)
		}
	}
	c.templates(name)
}

func (c *checker) templates(name string) {
	for _, i := range c.members(name) {
		c.edit(i.ID, func(i *state.Instance) { i.Phase = state.Installed })
	}
	v := c.viewer(name)
	for _, i := range c.members(name) {
		if _, err := v.write(i, false); err != nil {
			c.error(err)
			return
		}
	}
}

func (c *checker) demand(host string, spec *state.Spec, role *recipes.Role, unpacks bool) {
	seen := c.seen[host]
	if !seen.Seen() {
		return
	}
	if c.demands[host] == nil {
		c.demands[host] = &Demand{Host: host, Root: seen.Root}
	}
	demand := c.demands[host]
	bytes := demand.Bytes
	if demand.Add(spec, role.Name); !unpacks {
		demand.Bytes = bytes
	} else if id := [3]string{host, seen.Root, spec.Package.SHA256}; !c.sent[id] && !seen.Roots[seen.Root].Cached[id[2]] {
		c.sent[id], demand.Bytes = true, demand.Bytes+spec.Package.Size
	}
	if seen.MaxFiles > 0 && role.Limits.Nofile > seen.MaxFiles {
		c.warn("raise nofile in /etc/security/limits.conf, or fs.nr_open; until then it starts with what there is",
			"%s: %s asks for a limit of %d open files, and the host allows %d", host, spec.Recipe.Name, role.Limits.Nofile, seen.MaxFiles)
	}
}

// spread warns of a quorum that the loss of one host or zone would end.
func (c *checker) spread(cluster string, hosts []string) {
	onHost, inZone := map[string]int{}, map[string]int{}
	for _, host := range hosts {
		onHost["host "+host]++
		if zone := c.goal.Hosts[host].Zone; zone != "" {
			inZone["zone "+zone]++
		}
	}
	for _, counts := range []map[string]int{onHost, inZone} {
		for _, place := range words.Keys(counts) {
			if len(hosts)-counts[place] <= len(hosts)/2 {
				c.warn("spread it over three or more, none with half of its members", "%s loses its quorum if the %s goes down, which has %d of its %d members", cluster, place, counts[place], len(hosts))
				return
			}
		}
	}
}

// TryTemplates renders a recipe's files for a made-up cluster, with its default vars and nothing in any used cluster.
func TryTemplates(recipe *recipes.Recipe) error {
	view := recipes.View{Founding: true, Packaged: true, Peers: map[string][]recipes.Member{}}
	vars := ShownVars(&state.Spec{Vars: recipe.Vars})
	for n, role := range recipe.Roles {
		i := state.Instance{ID: "example-" + role.Name + "-1", Cluster: "example", Role: role.Name, Host: "host", Address: "192.0.2.1", Root: "/opt/berth", Joined: 1, Index: n + 1, Ports: map[string]int{}}
		for band, names := range role.Ports {
			for offset, name := range names {
				i.Ports[name] = recipe.Bands[band].Base + offset
			}
		}
		view.Peers[role.Name] = slices.Repeat([]recipes.Member{member(i, vars)}, max(role.Count.Min, 1))
	}
	var errs []error
	for _, role := range recipe.Roles {
		view.Member = view.Peers[role.Name][0]
		_, errFiles := Render(recipe, role.Files, view)
		_, errOnce := Render(recipe, role.Once, view)
		errs = append(errs, cmp.Or(errFiles, errOnce))
	}
	if err := errors.Join(errs...); err != nil {
		return fault.Refuse("%w", err).WithHint("mend the template. It was tried on a made-up cluster named example, with the recipe's default vars")
	}
	return nil
}
