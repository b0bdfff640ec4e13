package plan

import (
	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/model"
)

// planInstall puts on disk what the inventory has and the hosts lack. It disturbs nothing that runs.
func planInstall(s subject) error {
	want := s.goal.Wants[s.name]
	differs := s.fleet.Has(s.name) && !model.SameSpec(s.cluster().Spec(), &want.Spec)
	if differs && s.staying().Any(s.alive) {
		return fault.Refuse("%s is running with another package or config", s.name).
			WithHint("`berth plan %s` shows the difference, and `berth apply %[1]s` rolls it out", s.name)
	}
	if err := Unreached(s.staying().Hosts(), s.seen); differs && err != nil {
		return err // it may be running there
	}
	if err := adopt(s, want); err != nil {
		return err
	}
	if !differs {
		s.intend(model.Relocated{Cluster: s.name, Spec: &want.Spec})
	}
	if differs || s.cluster().Rollout != nil && !s.staying().Any(s.alive) {
		if err := s.rollout().to(&want.Spec, model.Forward); err != nil {
			return err
		}
	}
	// One that is half removed keeps its place, so that no second one is built beside it.
	returning := s.everyone().Where(s.membership().canReinstate).Unless(s.missing)
	surplus := s.placement().surplus(append(s.staying(), returning...), want)
	s.membership().reinstate(returning.Without(surplus))
	if err := s.volumes().checkUnmoved(s.staying().Without(surplus), &want.Spec); err != nil {
		return err
	}
	if err := applyAdditions(s, want, surplus); err != nil {
		return err
	}
	if len(surplus) > 0 {
		s.note("not in the inventory, and left alone: %s", idList(surplus))
	}
	if err := s.rollout().refreshUnlaunched(); err != nil {
		return err
	}
	s.reachable(s.staying())
	if !s.goal.Start {
		return nil
	}
	return startSelected(s, s.everyone().Where(model.Instance.OnDisk))
}
