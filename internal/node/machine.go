package node

import (
	"context"
	"io"
	"time"

	"github.com/berth-cli/berth/internal/facts"
	"github.com/berth-cli/berth/state"
)

// Machine is all that berth asks of a host. [Node] is the real one, and says what each call does.
type Machine interface {
	Observe(ctx context.Context, q Query) *facts.Host
	Guess() *facts.Host
	Dial(ctx context.Context, endpoints []facts.Endpoint) (map[facts.Endpoint]facts.Dialed, error)

	Lock(ctx context.Context, roots []string, holder []byte) error
	Undisturbed() bool
	Unlock()
	Close()

	Expect(size int64, channels int)
	Upload(ctx context.Context, root string, p Payload, channels int, progress func(int)) error
	Download(ctx context.Context, root, sha256, url string) error
	Receive(ctx context.Context, root string, p Payload, at Inlet, send func(Ticket) error) error
	Send(ctx context.Context, root, name string, to Ticket) error
	ReadCached(ctx context.Context, root, name string, to io.Writer) (sha256 string, err error)

	Record(ctx context.Context, r Records) error
	ReadRecords(ctx context.Context, root string) ([]state.ClusterCopy, []state.InstanceCopy, error)
	ReadPasswords(ctx context.Context, root, uid string) (map[string]string, error)

	RunJob(ctx context.Context, job Job) error
	Boot(ctx context.Context) (string, error)
	Flush(ctx context.Context, boot string, limit time.Duration, waiting func(why string)) error
	Reboot(ctx context.Context, boot string) error
	AwaitBoot(ctx context.Context, ended string, limit time.Duration, waiting func(why string)) error

	Instance(fence Fence, instance state.Instance) Service
}

// Fence names a cluster and a run. A host rejects the requests of a run that a later one has superseded.
type Fence struct {
	UID    string
	Serial uint64
}

// Service is all that berth asks of one instance. [Instance] is the real one.
type Service interface {
	Install(ctx context.Context, l Layout) error
	UnpackAhead(ctx context.Context, sha256 string) error
	Prepare(ctx context.Context, l Layout, newApp bool) error
	Switch(ctx context.Context, swap Swap) error
	Undo(ctx context.Context, tag uint64) error
	Remove(ctx context.Context, keepData bool) ([]string, error)
	RemoveMissing(ctx context.Context) ([]string, error)
	Record(ctx context.Context) error
	NoteData(ctx context.Context) error
	ResetData(ctx context.Context, reset Reset) error

	Save(ctx context.Context, command string, env Env, limit time.Duration, to io.Writer) error
	Refill(ctx context.Context, r Refill) error
	PutBack(ctx context.Context, r Replaced) error
	Discard(ctx context.Context, r Replaced) error

	Launch(ctx context.Context) error
	Await(ctx context.Context, limit time.Duration) error
	CheckAlive(ctx context.Context) error
	Stop(ctx context.Context, forNow bool) (warning string, err error)

	Hook(ctx context.Context, command string, env Env, limit time.Duration) (string, error)
	HookIfUp(ctx context.Context, command string, env Env, limit time.Duration) error
	Stream(ctx context.Context, command string, env Env, limit time.Duration, emit func(line string)) error
	Exec(ctx context.Context, c Command) (Hidden, error)
	Ask(ctx context.Context, command string) (string, error)
	Consult(ctx context.Context, q Question) (Answer, error)
	TryPackage(ctx context.Context, spec *state.Spec, command string, limit time.Duration) (string, error)
	ReadFile(ctx context.Context, path string) (string, error)
	Logs(ctx context.Context, tail *Tail, lines int, last bool) ([]LogText, error)
}
