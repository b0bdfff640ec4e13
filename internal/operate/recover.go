package operate

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/berth-cli/berth/internal/engine"
	"github.com/berth-cli/berth/internal/facts"
	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/model"
	"github.com/berth-cli/berth/internal/node"
	"github.com/berth-cli/berth/internal/plan"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/state"
)

// Recovery says what to recover.
type Recovery struct {
	Rewrite
	// Clusters is empty for all that the state or the inventory knows.
	Clusters []string
	// Abandon goes on without the hosts that cannot be reached.
	Abandon bool
}

// Recover brings the state up to date from the hosts' copies. It changes no host.
func (s *Session) Recover(ctx context.Context, how Recovery) (*StateSummary, error) {
	unlock, err := s.lockFor(ctx, s.Store, how.Rewrite)
	if err != nil {
		return nil, err
	}
	defer unlock()
	fleet, err := s.Fleet(ctx)
	if err != nil {
		return nil, err
	}
	in := plan.Recovery{Fleet: fleet, Clusters: how.Clusters, Hosts: s.hosts, Abandon: how.Abandon}
	in.Now = time.Now().UTC().Truncate(time.Second)
	if len(how.Clusters) == 0 {
		in.Clusters = slices.Concat(words.Keys(s.Inventory.Clusters), words.Keys(fleet.Clusters))
	}
	if in.Copies, err = s.readCopies(ctx, in, how.Rewrite); err != nil {
		return nil, err
	}
	recovered, err := plan.Recover(in)
	if err != nil {
		return nil, err
	}
	result := fleet.Clone()
	if _, err := result.Fold(model.All(recovered.Events)); err != nil {
		return nil, err
	}
	for _, name := range how.Clusters {
		if !result.Has(name) && !fleet.Has(name) && s.Inventory.Clusters[name] == nil && !result.Had(name) {
			suggestion := words.Suggest(name, words.Keys(s.Inventory.Clusters))
			return nil, fault.Refuse("no host has a cluster named %q%s", name, suggestion)
		}
	}
	summary := summarize(result, append(recovered.Notes, passedOver(in, result)...)...)
	summary.Changes = len(recovered.Events) > 0
	if how.DryRun || !summary.Changes {
		return summary, nil
	}
	return summary, s.commitRecovery(ctx, in, recovered, summary.Clusters)
}

func (s *Session) commitRecovery(ctx context.Context, in plan.Recovery, found plan.Recovered, clusters []string) error {
	if err := s.backUp(ctx); err != nil {
		return err
	}
	ledger, err := s.ledger(ctx, in.Fleet)
	if err != nil {
		return err
	}
	holder := s.holder()
	entry := state.Operation{
		Who: holder.Who, Command: holder.Command, Clusters: clusters, Began: in.Now, Ended: in.Now, Result: "done",
	}
	return ledger.CommitRun(ctx, &entry, append(found.Events, model.RunBegan{})...)
}

// passedOver names the clusters that are on the hosts and were not asked for.
func passedOver(in plan.Recovery, result *model.Fleet) (notes []string) {
	others := map[string]bool{}
	for _, copies := range in.Copies {
		for _, kept := range copies.Instances {
			name := kept.Instance.Cluster
			_, departed := result.Departed[kept.Instance.ID]
			if !slices.Contains(in.Clusters, name) && !result.Has(name) && !departed {
				others[name] = true
			}
		}
	}
	for _, name := range words.Keys(others) {
		notes = append(notes, fmt.Sprintf(
			"the hosts also have %s, which may be another state's. `berth state recover %[1]s` takes it in", name))
	}
	return notes
}

// readCopies asks every host that is known. One that is out of reach matters only if it might have one of the clusters.
func (s *Session) readCopies(ctx context.Context, in plan.Recovery, how Rewrite) (map[string]plan.Copies, error) {
	fleet, clusters := in.Fleet, in.Clusters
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
			if !in.Abandon && s.mightHave(host, fleet, clusters) {
				return fault.Fail("%w", seen[host].Err).
					WithHint("nothing has changed. If the host is gone for good, add --abandon")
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

func copiesOn(ctx context.Context, host node.Machine, seen *facts.Host) (plan.Copies, error) {
	copies := plan.Copies{Epoch: seen.Epoch}
	for _, root := range words.Keys(seen.Roots) {
		clusters, instances, err := host.ReadRecords(ctx, root)
		if err != nil {
			return copies, err
		}
		copies.Clusters = append(copies.Clusters, clusters...)
		copies.Instances = append(copies.Instances, instances...)
	}
	return copies, nil
}

func (s *Session) mightHave(host string, fleet *model.Fleet, clusters []string) bool {
	for _, name := range clusters {
		if slices.Contains(fleet.Of(name).Hosts(), host) {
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
