package plan

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"slices"
	"strings"

	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/recipes"
	"github.com/berth-cli/berth/state"
)

// viewer renders the instances of one cluster against the world as it stands now.
type viewer struct {
	spec  *state.Spec
	vars  map[string]string
	peers map[string][]recipes.Member
	// A role that can reload is told only of the instances that serve. Any other
	// would have to restart twice for each of them, so it is told of all.
	serving, all map[string][]recipes.Member
	digests      map[string][2]string
}

func (p *planner) viewer(name string) *viewer {
	spec := p.spec(name)
	v := &viewer{spec: spec, vars: ShownVars(spec), peers: map[string][]recipes.Member{},
		serving: map[string][]recipes.Member{}, all: map[string][]recipes.Member{}, digests: map[string][2]string{}}
	for _, role := range spec.Recipe.Roles {
		v.peers[role.Name], v.digests[role.Name] = nil, [2]string{launchDigest(spec, &role), commandsDigest(&role)}
	}
	for _, i := range p.members(name) {
		if installed(i) && i.Member {
			v.peers[i.Role] = append(v.peers[i.Role], member(i, v.vars))
		}
	}
	for alias, used := range spec.Uses {
		v.serving[alias], v.all[alias] = nil, nil
		vars := ShownVars(p.spec(used))
		for _, i := range where(p.members(used), func(i state.Instance) bool { return installed(i) && i.Member }) {
			if v.all[alias] = append(v.all[alias], member(i, vars)); i.Serving {
				v.serving[alias] = append(v.serving[alias], member(i, vars))
			}
		}
	}
	return v
}

// ShownVars gives a cluster's vars with the secrets hidden.
func ShownVars(spec *state.Spec) map[string]string {
	vars := map[string]string{}
	for name, value := range spec.Vars {
		vars[name] = value.Shown()
	}
	return vars
}

func member(i state.Instance, vars map[string]string) recipes.Member {
	return recipes.Member{ID: i.ID, Cluster: i.Cluster, Role: i.Role, Host: i.Host, Address: i.Address, Dir: i.Dir(), Joined: i.Joined, Index: i.Index, Ports: i.Ports, Vars: vars}
}

func (v *viewer) view(i state.Instance) recipes.View {
	view := recipes.View{Member: member(i, v.vars), Founding: i.Founder, Packaged: v.spec.Package.SHA256 != "", Peers: v.peers, Uses: v.all, AllUses: v.all}
	if v.spec.Recipe.RoleOrBlank(i.Role).Reload != "" {
		view.Uses = v.serving
	}
	if !i.Member {
		// One that has yet to join sees the members and itself.
		view.Peers = map[string][]recipes.Member{}
		for role, members := range v.peers {
			view.Peers[role] = members
		}
		view.Peers[i.Role] = append(slices.Clone(v.peers[i.Role]), view.Member)
	}
	return view
}

func (v *viewer) write(i state.Instance, newApp bool) (*Write, error) {
	role, view := v.spec.Recipe.RoleOrBlank(i.Role), v.view(i)
	applied := state.Applied{Package: v.spec.Package.SHA256, Extras: v.spec.Extras.SHA256, ExtraFiles: words.Keys(v.spec.Extras.Files),
		Launch: v.digests[i.Role][0], Commands: v.digests[i.Role][1], Vars: v.vars, Once: i.Applied.Once}
	var err error
	if applied.Files, err = Render(&v.spec.Recipe, role.Files, view); err == nil && !i.Launched {
		applied.Once, err = Render(&v.spec.Recipe, role.Once, view)
	}
	return &Write{Spec: v.spec, View: view, Applied: applied, NewApp: newApp}, err
}

// Render fills in the templates of some files, by destination.
func Render(recipe *recipes.Recipe, files map[string]string, view recipes.View) (map[string]string, error) {
	rendered := map[string]string{}
	for _, destination := range words.Keys(files) {
		text, err := recipe.Render(files[destination], view)
		if err != nil {
			return nil, fault.Refuse("%s: cannot render %s: %w", view.ID, destination, err).WithHint("check the vars of %s, and the recipe's template", view.Cluster)
		}
		rendered[destination] = text
	}
	return rendered, nil
}

// wrote notes that the steps so far leave this on the host, and has the packages sent that it takes.
func (p *planner) wrote(i state.Instance, write *Write) {
	if write.NewApp {
		p.need(i, write.Spec.Package)
		p.need(i, write.Spec.Extras)
	}
	p.edit(i.ID, func(i *state.Instance) { i.Applied, i.Dirty = write.Applied, false })
	live := p.live[i.ID]
	live.Present, live.Edited, live.Seal = true, nil, Seal(i.ID, p.secrets[i.Cluster])
	p.live[i.ID] = live
}

// launchDigest covers what a running process cannot take up by a reload.
func launchDigest(spec *state.Spec, role *recipes.Role) string {
	named := map[string]string{}
	for name, value := range spec.Vars {
		if strings.Contains(role.Start, "BERTH_VAR_"+recipes.EnvName(name)) {
			named[name] = value.Shown()
		}
	}
	return digest(struct {
		Start, Pidfile, Supervisor string
		Env                        map[string]recipes.Var `json:",omitempty"`
		Path                       []string               `json:",omitempty"`
		Vars                       map[string]string      `json:",omitempty"`
		Ports                      map[string][]string    `json:",omitempty"`
		Limits                     recipes.Limits
	}{role.Start, role.Pidfile, spec.Supervisor, role.Env, spec.Path, named, role.Ports, role.Limits})
}

// commandsDigest covers the rest of what the host keeps, which can change under a running process.
func commandsDigest(role *recipes.Role) string {
	return digest(recipes.Role{Stop: role.Stop, Ready: role.Ready, Leader: role.Leader, StartTimeout: role.StartTimeout, StopGrace: role.StopGrace})
}

// Seal is what a host keeps to tell that an instance's secrets have changed. The state never has it.
func Seal(id, secrets string) string {
	if secrets == "" {
		return ""
	}
	return digest([]string{id, secrets})
}

func digest[V any](value V) string {
	data, _ := json.Marshal(value)
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:16])
}

// sameSpec passes over where on this machine things are, which differs between a laptop and a CI job.
func sameSpec(a, b state.Spec) bool {
	portable := func(s state.Spec) string {
		vars := map[string]recipes.Var{}
		for name, value := range s.Vars {
			value.Dir = ""
			vars[name] = value
		}
		s.RecipeSource = ""
		s.Vars, s.Package, s.Extras = vars, state.Blob{SHA256: s.Package.SHA256, OnHosts: s.Package.OnHosts}, state.Blob{SHA256: s.Extras.SHA256}
		return digest(s)
	}
	return portable(a) == portable(b)
}
