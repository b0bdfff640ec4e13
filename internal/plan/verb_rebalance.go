package plan

import (
	"github.com/berth-cli/berth/alloc"
	"github.com/berth-cli/berth/internal/model"
)

// planRebalance finishes the pending moves, or else evens the partitions out.
func planRebalance(s subject) error {
	if s.recipe().Partitions == nil {
		return NoPartitions(s.name)
	}
	p := s.partitions()
	p.reconcile()
	p.assign()
	if !p.assigned() {
		return nil
	}
	if s.table().Pending() {
		s.note("this finishes the moves that an earlier run began")
		return p.migrate()
	}
	possible := s.staying().Where(p.mayOwn)
	owners := possible.Where(func(i model.Instance) bool { return p.canTakeMore(i) || p.owns(i) })
	if idle := possible.Without(owners); len(idle) > 0 {
		s.note("not ready, and so given no partitions: %s", idList(idle))
	}
	return p.move(alloc.Rebalance(s.table().Owners, owners.IDs()))
}
