package operate

import (
	"context"
	"fmt"
	"strings"

	"github.com/berth-cli/berth/internal/engine"
	"github.com/berth-cli/berth/internal/facts"
	"github.com/berth-cli/berth/internal/model"
	"github.com/berth-cli/berth/internal/plan"
	"github.com/berth-cli/berth/recipes"
)

// askCondition learns what only the recipes' own commands can say of some clusters' instances, all in one round.
func (s *Session) askCondition(ctx context.Context, fleet *model.Fleet, seen sights) {
	s.eachSeen(fleet, seen, func(i model.Instance, live *facts.Instance) {
		cluster, service := fleet.Clusters[i.Cluster], s.service(fleet, i)
		var questions []func()
		if live.Alive {
			questions = append(questions,
				func() { live.Unsettled = s.unsettled(ctx, fleet, i) },
				func() { live.Problems = s.askHealth(ctx, fleet, i) })
		}
		if live.Ready && cluster.HasFollowers() {
			questions = append(questions, func() { live.Owned, _ = engine.AskOwned(ctx, service, fleet, i) })
		}
		live.Version = recordedRelease(cluster, i)
		if rule := cluster.Spec().Recipe.Version; rule != nil && live.Present && live.Version == "" {
			questions = append(questions, func() { live.Version = engine.AskVersion(ctx, service, cluster, i, rule) })
		}
		engine.Each(questions, s.Parallel, func(ask func()) { ask() })
	})
}

func (s *Session) unsettled(ctx context.Context, fleet *model.Fleet, i model.Instance) string {
	why, err := engine.AskUnsettled(ctx, s.service(fleet, i), fleet.Clusters[i.Cluster], i)
	if err != nil {
		return "it could not be asked: " + err.Error()
	}
	return why
}

// askHealth gives a problem for each line. A command that fails in silence must not pass for good health.
func (s *Session) askHealth(ctx context.Context, fleet *model.Fleet, i model.Instance) []string {
	cluster := fleet.Clusters[i.Cluster]
	command := cluster.Role(i).Health
	if command == "" {
		return nil
	}
	question := engine.Question(cluster, i, &cluster.Spec().Recipe, recipes.Probe{Command: command})
	question.Quiet = true
	answer, err := s.service(fleet, i).Consult(ctx, question)
	var problems []string
	for line := range strings.Lines(answer.Text) {
		if line = strings.TrimSpace(line); line != "" {
			problems = append(problems, line)
		}
	}
	switch {
	case err != nil:
		return []string{"its health could not be asked: " + err.Error()}
	case problems == nil && !answer.Passed:
		return []string{fmt.Sprintf("its health command failed, or gave no answer within %s", question.Limit)}
	}
	return problems
}

// followsNow gives the new leader of each instance that a failover has turned, unknown to the state.
func followsNow(fleet *model.Fleet, name string, seen sights) map[string]string {
	answerOf := func(i model.Instance) plan.Answer { return plan.Answer{Owned: seen[i.Host].Instances[i.ID].Owned} }
	all := fleet.Of(name).Where(model.Instance.OnDisk)
	return plan.Reconcile(fleet.Clusters[name], fleet.Tables[name], all, answerOf).Follows
}

// noteRivals finds instances that lead by one and the same probe, where only partitions would give each its own part.
func noteRivals(cluster model.Cluster, all []InstanceStatus) {
	recipe := &cluster.Spec().Recipe
	if recipe.Partitions != nil {
		return
	}
	leaders := map[recipes.Probe][]*InstanceStatus{}
	for n, i := range all {
		if probe := recipe.RoleOrBlank(i.Role).Leader; i.Leader {
			leaders[probe] = append(leaders[probe], &all[n])
		}
	}
	for _, rivals := range leaders {
		for n, i := range rivals {
			if other := rivals[(n+1)%len(rivals)]; other != i {
				i.Problems = append(i.Problems, "it leads, and so does "+other.ID)
			}
		}
	}
}
