package plan

import (
	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/model"
)

// planRollback makes the previous version the target. Until every instance has it, the same command only goes on.
func planRollback(s subject) error {
	cluster := s.cluster()
	target := cluster.Versions[cluster.RollbackTarget()]
	if target == nil {
		return fault.Refuse("%s has no previous package or config to go back to", s.name).
			WithHint("change the inventory, and run `berth apply`")
	}
	if err := s.rollout().checkSuccessor(target); err != nil {
		return err
	}
	s.note("rollback leaves the inventory as it is, so the next `berth apply` rolls out whatever that says")
	if err := s.rollout().to(target, model.Back); err != nil {
		return err
	}
	if cluster.RolledBack && !s.changed[s.name] && !s.staying().Any(cluster.IsBehind) {
		s.record(nil, "finish the rollback")
		s.note("this ends an earlier rollback. Another `berth rollback %s` would go forward again", s.name)
	}
	return nil
}
