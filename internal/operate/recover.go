package operate

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/berth-cli/berth/internal/engine"
	"github.com/berth-cli/berth/internal/facts"
	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/node"
	"github.com/berth-cli/berth/internal/plan"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/state"
)

// Recover brings the state up to date from the hosts' copies of these clusters, or of all that it or the inventory knows. It changes no host.
func (s *Session) Recover(ctx context.Context, clusters []string, abandon bool, how Rewrite) (*StateSummary, error) {
	unlock, err := s.lockFor(ctx, s.Store, how)
	if err != nil {
		return nil, err
	}
	defer unlock()
	fleet, err := s.Fleet(ctx)
	if err != nil {
		return nil, err
	}
	in := plan.Recovery{Fleet: fleet, Clusters: clusters, Hosts: s.hosts, Abandon: abandon, Now: time.Now().UTC().Truncate(time.Second)}
	if len(clusters) == 0 {
		in.Clusters = slices.Concat(words.Keys(s.Inventory.Clusters), words.Keys(fleet.Clusters))
	}
	if in.Copies, err = s.readCopies(ctx, fleet, in.Clusters, abandon, how); err != nil {
		return nil, err
	}
	change, notes, err := plan.Recover(in)
	if err != nil {
		return nil, err
	}
	result := fleet.Clone()
	result.Apply(change)
	notes = append(notes, passedOver(in, result)...)
	for _, name := range clusters {
		if _, found := result.Clusters[name]; !found && s.Inventory.Clusters[name] == nil && fleet.Clusters[name].UID == "" {
			return nil, fault.Refuse("no host has a cluster named %q%s", name, words.Suggest(name, words.Keys(s.Inventory.Clusters)))
		}
	}
	summary := summarize(result, notes...)
	if summary.Changes = stateDigest(result) != stateDigest(fleet); how.DryRun || !summary.Changes {
		return summary, nil
	}
	holder, meta := s.holder(), result.Meta
	meta.Runs++
	change.Meta = &meta
	change.History = []state.Operation{{Number: meta.Runs, Who: holder.Who, Command: holder.Command, Clusters: summary.Clusters, Began: in.Now, Ended: in.Now, Result: "done", Epoch: meta.Epoch}}
	if err := s.backUp(ctx); err != nil {
		return nil, err
	}
	return summary, s.Store.Commit(ctx, change)
}

// passedOver names the clusters that are on the hosts and were not asked for.
func passedOver(in plan.Recovery, result *state.Fleet) (notes []string) {
	others := map[string]bool{}
	for _, copies := range in.Copies {
		for _, kept := range copies.Instances {
			if name := kept.Instance.Cluster; !slices.Contains(in.Clusters, name) && result.Clusters[name].UID == "" && result.Departed[kept.Instance.ID].UID == "" {
				others[name] = true
			}
		}
	}
	for _, name := range words.Keys(others) {
		notes = append(notes, "the hosts also have "+name+", which may be another state's. `berth state recover "+name+"` takes it in")
	}
	return notes
}

// readCopies asks every host that is known. One that is out of reach matters only if it might have one of the clusters.
func (s *Session) readCopies(ctx context.Context, fleet *state.Fleet, clusters []string, abandon bool, how Rewrite) (map[string]plan.Copies, error) {
	seen := s.observeAll(ctx, fleet)
	// A run that is at work on these clusters would leave copies that are half old and half new.
	busy := plan.Scope{Hosts: map[string][]string{}}
	for host := range seen {
		for _, claim := range seen[host].Claims {
			if slices.Contains(clusters, claim.Cluster) && !how.DryRun {
				busy.Add(host, claim.Root)
			}
		}
	}
	defer s.unlockHosts()
	if err := s.lockHosts(ctx, busy.Hosts, seen, s.holder(), time.Now().Add(how.LockWait)); err != nil {
		return nil, err
	}
	var mu sync.Mutex
	all := map[string]plan.Copies{}
	err := engine.EachHost(words.Keys(seen), s.Parallel, func(host string) error {
		if seen[host].Err != nil {
			if !abandon && s.mightHave(host, fleet, clusters) {
				return fault.Fail("%w", seen[host].Err).WithHint("nothing has changed. If the host is gone for good, add --abandon")
			}
			return nil
		}
		copies, err := copiesOn(ctx, s.node(host), seen[host])
		mu.Lock()
		defer mu.Unlock()
		all[host] = copies
		return err
	})
	if err == nil {
		err = ctx.Err()
	}
	return all, err
}

func copiesOn(ctx context.Context, host *node.Node, seen *facts.Host) (plan.Copies, error) {
	copies := plan.Copies{Epoch: seen.Epoch}
	for _, root := range words.Keys(seen.Roots) {
		clusters, instances, err := host.ReadRecords(ctx, root)
		if err != nil {
			return copies, err
		}
		copies.Clusters, copies.Instances = append(copies.Clusters, clusters...), append(copies.Instances, instances...)
	}
	return copies, nil
}

func (s *Session) mightHave(host string, fleet *state.Fleet, clusters []string) bool {
	for _, name := range clusters {
		if slices.ContainsFunc(fleet.Members(name), func(i state.Instance) bool { return i.Host == host }) {
			return true
		}
		if cluster := s.Inventory.Clusters[name]; cluster != nil {
			for _, placement := range cluster.Roles {
				if slices.Contains(placement.Hosts, host) {
					return true
				}
			}
		}
	}
	return false
}
