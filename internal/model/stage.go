package model

// Stage is where an instance stands in its life.
type Stage string

// The stages, in order.
const (
	// Planned has its id and ports, and may be partly on disk.
	Planned Stage = "planned"
	// Installed is whole on disk, and the running service has yet to be told of it.
	Installed Stage = "installed"
	// Joining has had its join commands begun. The service may count it already.
	Joining Stage = "joining"
	// Member is counted by the service. It may be running or stopped.
	Member Stage = "member"
	// Retiring is to be removed, and gets no requests. The service still counts it, and has not been told.
	Retiring Stage = "retiring"
	// Leaving has had its leave command begun. The service may count it still.
	Leaving Stage = "leaving"
	// Removing is counted by nobody, and may be partly erased. There is no way back.
	Removing Stage = "removing"
	// Gone is erased or abandoned. Its record goes when the run ends.
	Gone Stage = "gone"
)

// Stages lists them all.
var Stages = []Stage{Planned, Installed, Joining, Member, Retiring, Leaving, Removing, Gone}

// Count says whether the service takes an instance for one of its members.
type Count int

// A command of the recipe that was cut short may have had its effect or not.
const (
	NotCounted Count = iota
	MaybeCounted
	Counted
)

// Launch says what `berth start` does to an instance that is not running.
type Launch int

const (
	// Never leaves it alone.
	Never Launch = iota
	// ByJoining starts it as part of its join.
	ByJoining
	// Try launches it with the members, whose quorum may need it. It is no failure if it does not come up,
	// since the service may not have it as a member.
	Try
	// Must launches it, and fails unless it becomes ready.
	Must
)

// meaning is all that follows from a stage.
type meaning struct {
	count  Count
	launch Launch
	// onDisk means that its directory should be whole.
	onDisk bool
	// stays means that nobody has decided to remove it.
	stays bool
}

// Whatever the service may count can be started. Only a Member is ever routed to, so a member that is half removed
// runs and votes, but gets no requests until its removal is called off. It is passed over if its host is away.
// If a newcomer waits to join, start has the service drop it first, which makes it Removing.
var meanings = map[Stage]meaning{
	Planned:   {count: NotCounted, launch: Never, stays: true},
	Installed: {count: NotCounted, launch: ByJoining, onDisk: true, stays: true},
	Joining:   {count: MaybeCounted, launch: Try, onDisk: true, stays: true},
	Member:    {count: Counted, launch: Must, onDisk: true, stays: true},
	Retiring:  {count: Counted, launch: Must, onDisk: true},
	Leaving:   {count: MaybeCounted, launch: Try, onDisk: true},
	Removing:  {count: NotCounted, launch: Never},
	Gone:      {count: NotCounted, launch: Never},
}

// Count says whether the service counts an instance in this stage.
func (s Stage) Count() Count { return meanings[s].count }

// Launch says what `berth start` does in this stage.
func (s Stage) Launch() Launch { return meanings[s].launch }
