package inventory

import (
	"maps"
	"path"
	"reflect"
	"slices"
	"strings"

	"github.com/berth-cli/berth/internal/names"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/recipes"
)

// Settings are what can be said for a whole cluster, for one role or for one host.
type Settings struct {
	Volumes  map[string]Disks `toml:"volumes" json:"volumes,omitempty"`
	Timeouts recipes.Timeouts `toml:"timeouts" json:"timeouts,omitempty"`
}

// Disks are folders on a host, in each of which an instance gets a folder of its own. One can be written by itself.
type Disks []string

// SetScalar takes a single folder from a TOML file.
func (d *Disks) SetScalar(text string) error {
	*d = Disks{text}
	return nil
}

// IsZero reports that nothing is set.
func (s Settings) IsZero() bool { return len(s.Volumes) == 0 && len(s.Timeouts) == 0 }

// over gives s, with what it leaves open taken from base.
func (s Settings) over(base Settings) Settings {
	return Settings{Volumes: merged(base.Volumes, s.Volumes), Timeouts: merged(base.Timeouts, s.Timeouts)}
}

func merged[M ~map[string]V, V any](base, top M) M {
	if len(top) == 0 {
		return base
	}
	all := M{}
	maps.Copy(all, base)
	maps.Copy(all, top)
	return all
}

// Policy is how a cluster is to be treated, whichever version it runs. A rollback leaves it as it is.
type Policy struct {
	Protect bool                `json:"protect,omitempty"`
	All     Settings            `json:"all,omitzero"`
	Roles   map[string]Settings `json:"roles,omitempty"`
	// Hosts goes by lower-case names, and has the groups spelled out.
	Hosts map[string]Settings `json:"hosts,omitempty"`
}

// For gives the settings of a role's instances on a host. The host's beat the role's, and those the cluster's.
func (p Policy) For(role, host string) Settings {
	return p.Hosts[strings.ToLower(host)].over(p.Roles[role].over(p.All))
}

// policy gathers what a cluster's entry says in its several places.
func (l *loader) policy(at key, c *Cluster) {
	l.settingsOf(at, c.Settings, c.Recipe.Roles...)
	c.Policy = Policy{Protect: c.Protect, All: c.over(Settings{})}
	for _, role := range words.Keys(c.Roles) {
		settings := c.Roles[role].Settings
		l.settingsOf(at.At("roles", role), settings, *c.Recipe.RoleOrBlank(role))
		c.Policy.Roles = with(c.Policy.Roles, role, settings)
	}
	// Groups come first, so that a host's own table has the last word.
	targets := words.Keys(c.On)
	slices.SortStableFunc(targets, func(a, b string) int { return strings.Count(b, "@") - strings.Count(a, "@") })
	for _, target := range targets {
		hosts := l.Expand(target)
		if len(hosts) == 0 {
			l.doc.Problem(at.At("on", target), "unknown host or group %q%s", target, words.Suggest(target, l.Targets()))
		}
		l.settingsOf(at.At("on", target), c.On[target], c.Recipe.Roles...)
		for _, host := range hosts {
			name := strings.ToLower(host)
			c.Policy.Hosts = with(c.Policy.Hosts, name, c.On[target].over(c.Policy.Hosts[name]))
		}
	}
	l.groupsAgree(at.At("on"), c)
}

func with(all map[string]Settings, name string, settings Settings) map[string]Settings {
	if settings.IsZero() {
		return all
	}
	return merged(all, map[string]Settings{name: settings.over(Settings{})})
}

// settingsOf checks settings that are meant for any of these roles.
func (l *loader) settingsOf(at key, settings Settings, roles ...recipes.Role) {
	var known []string
	for _, role := range roles {
		known = words.Unique(known, role.VolumeNames())
	}
	for _, name := range words.Keys(settings.Volumes) {
		if !slices.Contains(known, name) {
			l.doc.Problem(at.At("volumes", name), "the recipe has no such volume here%s", words.Suggest(name, known))
		}
		l.disks(at.At("volumes", name), settings.Volumes[name])
	}
	for _, name := range words.Keys(settings.Timeouts) {
		l.doc.Check(at.At("timeouts", name), recipes.CheckTimeout(name))
	}
}

// disks also cleans the paths, in place.
func (l *loader) disks(at key, disks Disks) {
	if len(disks) == 0 {
		l.doc.Problem(at, `name a folder on the host, such as "/mnt/ssd", or a list of them`)
	}
	for n, disk := range disks {
		l.doc.Check(at, names.Disk(disk))
		disks[n] = path.Clean(disk)
		if slices.Contains(disks[:n], disks[n]) {
			l.doc.Problem(at, "%s is named twice", disks[n])
		}
	}
}

// groupsAgree finds a host that two groups give different values, where its own table does not decide.
func (l *loader) groupsAgree(at key, c *Cluster) {
	groups := slices.DeleteFunc(words.Keys(c.On), func(target string) bool { return !strings.HasPrefix(target, "@") })
	for n, group := range groups {
		for _, earlier := range groups[:n] {
			for _, host := range l.Expand(group) {
				own, a, b := l.ownSettings(c, host), c.On[earlier], c.On[group]
				agree := reflect.DeepEqual(own.over(a.over(b)), own.over(b.over(a)))
				if !agree && slices.Contains(l.Expand(earlier), host) {
					l.doc.Problem(at.At(group), "%s is in %s too, which says otherwise; decide under on.%[1]s", host, earlier)
				}
			}
		}
	}
}

func (l *loader) ownSettings(c *Cluster, host string) Settings {
	for target, settings := range c.On {
		if strings.EqualFold(target, host) {
			return settings
		}
	}
	return Settings{}
}
