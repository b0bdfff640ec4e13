package operate

import (
	"context"
	"maps"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/berth-cli/berth/alloc"
	"github.com/berth-cli/berth/internal/engine"
	"github.com/berth-cli/berth/internal/facts"
	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/node"
	"github.com/berth-cli/berth/internal/plan"
	"github.com/berth-cli/berth/internal/secret"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/inventory"
	"github.com/berth-cli/berth/recipes"
	"github.com/berth-cli/berth/state"
)

func takesSpecs(verb plan.Verb) bool { return verb == plan.Apply || verb == plan.Install }

// complete adds to a command's goal what the inventory says. The packages are not hashed yet.
func (s *Session) complete(goal plan.Goal, fleet *state.Fleet) (plan.Goal, error) {
	known := words.Unique(words.Keys(s.Inventory.Clusters), words.Keys(fleet.Clusters))
	if len(goal.Clusters) == 0 {
		goal.Clusters = known
	}
	goal.Hosts, goal.Wants = s.hosts, map[string]plan.Want{}
	for _, name := range goal.Clusters {
		cluster := s.Inventory.Clusters[name]
		_, exists := fleet.Clusters[name]
		switch {
		case cluster != nil && takesSpecs(goal.Verb):
			goal.Wants[name] = plan.Want{Spec: specOf(cluster), Roles: cluster.Roles}
		case cluster != nil && !exists:
			goal.Wants[name] = plan.Want{Roles: cluster.Roles} // so that its hosts are asked whether another state made it
		case cluster == nil && (goal.Verb == plan.Install || goal.Verb == plan.Apply && !exists):
			return goal, fault.Refuse("the inventory has no cluster named %q%s", name, words.Suggest(name, words.Keys(s.Inventory.Clusters))).
				WithHint("add [clusters.%s] to it, or give `berth install` the flags --recipe, --package and --hosts", name)
		}
	}
	var err error
	if goal.Add, err = s.expand(goal.Add); err != nil || !takesSpecs(goal.Verb) {
		return goal, err
	}
	return goal, s.Inventory.Check(goal.Clusters, func(used string) bool { return slices.Contains(known, used) || plan.Existed(fleet, used) })
}

func specOf(c *inventory.Cluster) state.Spec {
	return state.Spec{Recipe: *c.Recipe, RecipeSource: c.RecipeName, Package: state.Blob{Source: c.Package}, RunAs: c.RunAs, Supervisor: c.Supervisor, Path: c.Path, Vars: c.Vars, Uses: c.Uses, Bands: c.Bands}
}

func (s *Session) expand(names []string) ([]string, error) {
	var hosts []string
	for _, name := range names {
		found := s.Inventory.Expand(name)
		if at := slices.IndexFunc(words.Keys(s.hosts), func(known string) bool { return strings.EqualFold(known, name) }); found == nil && at >= 0 {
			found = words.Keys(s.hosts)[at : at+1]
		}
		if found == nil {
			return nil, fault.Refuse("unknown host or group %q%s", name, words.Suggest(name, s.Inventory.Targets())).WithHint("a new host needs a [hosts.NAME] table in the inventory first")
		}
		hosts = append(hosts, found...)
	}
	return hosts, nil
}

// identify hashes the wanted packages, and inspects those that the state has not seen.
func (s *Session) identify(wants map[string]plan.Want, fleet *state.Fleet) (map[string]plan.Want, error) {
	wants = maps.Clone(wants)
	for _, name := range words.Keys(wants) {
		want, cluster := wants[name], s.Inventory.Clusters[name]
		var err error
		if want.Spec.Package, err = s.shelf.Package(cluster); err != nil {
			return nil, err
		}
		if want.Spec.Extras, err = s.shelf.Extras(cluster.Files); err != nil {
			return nil, err
		}
		if blob, recorded := &want.Spec.Package, fleet.Clusters[name].Spec.Package; blob.SHA256 == recorded.SHA256 {
			blob.Unpacked = recorded.Unpacked
		} else if blob.Source != "" && !inventory.IsURL(blob.Source) {
			if blob.Unpacked, err = s.shelf.Inspect(blob.Source); err != nil {
				return nil, err
			}
		}
		wants[name] = want
	}
	return wants, nil
}

// relocate points recorded packages at the inventory's copies of the same bytes, for a state that was made on another machine.
func (s *Session) relocate(goal plan.Goal, fleet *state.Fleet) {
	if goal.Verb != plan.Scale || len(goal.Add) == 0 {
		return
	}
	for _, name := range goal.Clusters {
		recorded, exists := fleet.Clusters[name]
		if cluster := s.Inventory.Clusters[name]; exists && cluster != nil {
			if blob, err := s.shelf.Package(cluster); err == nil && blob.SHA256 == recorded.Spec.Package.SHA256 {
				recorded.Spec.Package.Source = blob.Source
			}
			if blob, err := s.shelf.Extras(cluster.Files); err == nil && blob.SHA256 == recorded.Spec.Extras.SHA256 {
				recorded.Spec.Extras = blob
			}
			fleet.Clusters[name] = recorded
		}
	}
}

// secretsOf fetches the secrets that a goal would compare with the hosts'.
func (s *Session) secretsOf(ctx context.Context, goal plan.Goal, fleet *state.Fleet) (map[string]string, error) {
	digests := map[string]string{}
	if s.Offline || !takesSpecs(goal.Verb) && goal.Verb != plan.Rollback {
		return digests, nil
	}
	for _, name := range goal.Clusters {
		vars := goal.Wants[name].Spec.Vars
		if goal.Verb == plan.Rollback {
			vars = rollbackVars(fleet.Clusters[name])
		}
		values, err := s.Vault.Vars(ctx, vars)
		if err != nil {
			return nil, err
		}
		digests[name] = secret.Digest(vars, values)
	}
	return digests, nil
}

func rollbackVars(cluster state.Cluster) map[string]recipes.Var {
	if spec := plan.RollbackTarget(cluster); spec != nil {
		return spec.Vars
	}
	return nil
}

// gather makes the planner's input. It reads the packages while it connects.
func (s *Session) gather(ctx context.Context, goal plan.Goal, fleet *state.Fleet, identified bool) (in plan.Input, err error) {
	in = plan.Input{Goal: goal, Fleet: fleet}
	if in.Secrets, err = s.secretsOf(ctx, goal, fleet); err != nil {
		return in, err
	}
	group, watching := errgroup.WithContext(ctx)
	if takesSpecs(goal.Verb) && !identified {
		group.Go(func() (err error) {
			in.Goal.Wants, err = s.identify(goal.Wants, fleet)
			return err
		})
	}
	s.relocate(goal, fleet)
	in.Seen = s.look(watching, goal, fleet, plan.ScopeOf(goal, fleet))
	if err := group.Wait(); err != nil {
		return in, err
	}
	return in, ctx.Err()
}

// look observes as deeply as the goal needs.
func (s *Session) look(ctx context.Context, goal plan.Goal, fleet *state.Fleet, scope plan.Scope) map[string]*facts.Host {
	query := node.Query{Host: true, Files: goal.Verb == plan.Apply}
	query.Leader = !slices.Contains([]plan.Verb{plan.Install, plan.Start, plan.Stop, plan.Delete, plan.Heal}, goal.Verb)
	for _, name := range scope.Clusters {
		cluster := fleet.Clusters[name]
		for _, spec := range []*state.Spec{new(goal.Wants[name].Spec), &cluster.Spec, cluster.Previous} {
			if spec != nil {
				query.Add(plan.Needs(spec))
			}
		}
	}
	seen := s.observe(ctx, scope, query)
	s.readEdits(ctx, fleet, seen)
	if slices.Contains([]plan.Verb{plan.Apply, plan.Scale, plan.Rebalance}, goal.Verb) {
		s.askOwners(ctx, fleet, goal.Clusters, seen)
	}
	return seen
}

// eachSeen asks something more of the instances that pick accepts, and stores what it learns.
func (s *Session) eachSeen(fleet *state.Fleet, seen map[string]*facts.Host, pick func(state.Instance, facts.Instance) bool, ask func(*node.Instance, *facts.Instance)) {
	engine.Each(words.Keys(seen), s.Parallel, func(host string) {
		for id, live := range seen[host].Instances {
			if i, ours := fleet.Instances[id]; ours && i.Host == host && pick(i, live) {
				ask(s.instance(fleet, i), &live)
				seen[host].Instances[id] = live
			}
		}
	})
}

// readEdits fetches the files that were edited by hand, for their diffs. Without one the plan still names the file.
func (s *Session) readEdits(ctx context.Context, fleet *state.Fleet, seen map[string]*facts.Host) {
	s.eachSeen(fleet, seen, func(_ state.Instance, live facts.Instance) bool { return live.Edited != nil }, func(i *node.Instance, live *facts.Instance) {
		// A file can hold a secret in a quoted form that nothing would recognize.
		for path := range live.Edited {
			if live.Seal == "" {
				live.Edited[path], _ = i.ReadFile(ctx, path)
			}
		}
	})
}

// askOwners learns what the running instances of sharded clusters really own.
func (s *Session) askOwners(ctx context.Context, fleet *state.Fleet, clusters []string, seen map[string]*facts.Host) {
	s.eachSeen(fleet, seen, func(i state.Instance, live facts.Instance) bool {
		recipe := fleet.Clusters[i.Cluster].Spec.Recipe
		_, assigned := fleet.Tables[i.Cluster]
		return assigned && live.Ready && slices.Contains(clusters, i.Cluster) && recipe.Partitions.Owned != "" &&
			(i.Role == recipe.Partitions.Role || recipe.RoleOrBlank(i.Role).Follows == recipe.Partitions.Role)
	}, func(i *node.Instance, live *facts.Instance) {
		answer, err := i.Ask(ctx, fleet.Clusters[i.Cluster].Spec.Recipe.Partitions.Owned)
		var owned []int
		if err == nil {
			owned, err = alloc.ParseList(answer)
		}
		if err != nil {
			s.Warn("cannot learn what " + i.ID + " owns: " + err.Error())
			return
		}
		live.Owned = &owned
	})
}
