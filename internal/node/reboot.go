package node

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/cenkalti/backoff/v5"

	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/sshexec"
)

const (
	// bootRequestLimit ends a request to a host that has gone without closing its connections.
	bootRequestLimit = 30 * time.Second
	// startupPatience is how long systemd may take to finish a boot. One unit that hangs must not halt a maintenance.
	startupPatience = 2 * time.Minute
	// slowFlush is the time after which the operator is told of one.
	slowFlush = 2 * time.Second
	// A shell gives a code above this for a command that a signal has ended.
	codeOfSignals = 128
)

// Boot names the host's current boot.
func (n *Node) Boot(ctx context.Context) (string, error) {
	text, err := n.call(ctx, "this_boot")
	return strings.TrimSpace(text), err
}

// AnyBoot has [Node.AwaitBoot] accept whichever boot the host is in.
const AnyBoot = ""

// Flush has the host write out its disks, unless a boot is over. After an upgrade that can take far longer than
// bootRequestLimit. A host that goes down meanwhile is waited for as after a reboot.
func (n *Node) Flush(ctx context.Context, boot string, limit time.Duration, waiting func(why string)) error {
	err := n.flushOnce(ctx, boot, limit, waiting)
	if !errors.Is(err, sshexec.ErrLost) {
		return err
	}
	if err := n.AwaitBoot(ctx, AnyBoot, limit, waiting); err != nil {
		return err
	}
	return n.flushOnce(ctx, boot, limit, waiting)
}

func (n *Node) flushOnce(ctx context.Context, boot string, limit time.Duration, waiting func(why string)) error {
	l, err := n.connect(ctx, nil)
	if err != nil {
		return err
	}
	flushing, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	telling := time.AfterFunc(slowFlush, func() { waiting("it is still writing out its disks") })
	defer telling.Stop()
	_, err = n.callOn(flushing, l, "flush_disks", boot)
	if errors.Is(err, context.DeadlineExceeded) {
		return fault.Fail("it has not rebooted, since `sync` has not ended within %s", limit).
			WithHint("look for a disk or a mount that hangs. If it only needs longer, raise --boot-timeout")
	}
	return err
}

// Reboot asks the host to end a boot, unless that is over. Only [Node.AwaitBoot] tells whether it has.
func (n *Node) Reboot(ctx context.Context, boot string) error {
	l, err := n.connect(ctx, nil)
	if err != nil {
		return err
	}
	asking, cancel := context.WithTimeout(ctx, bootRequestLimit)
	defer cancel()
	_, err = n.callOn(asking, l, "reboot_host", boot)
	if refusal, hasFailed := errors.AsType[*Failure](err); hasFailed && refusal.Code < codeOfSignals {
		return err
	}
	return nil // the reboot may have cut its own request off
}

// AwaitBoot waits until the host is up in another boot than the one that has ended, and takes its locks again.
// Even a refused login is tried again, since a host that is booting refuses them.
func (n *Node) AwaitBoot(ctx context.Context, ended string, limit time.Duration, waiting func(why string)) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.link != nil {
		_ = n.link.conn.Close()
	}
	var firstSeen time.Time
	isUp := func(boot, system string) error {
		if boot == ended {
			return errors.New("it has not gone down yet")
		}
		if firstSeen.IsZero() {
			firstSeen = time.Now()
		}
		isStarting := system == "starting" || system == "initializing"
		if isStarting && time.Since(firstSeen) < min(startupPatience, limit/2) {
			return errors.New("systemd is still starting it")
		}
		return nil
	}
	pause := &backoff.ExponentialBackOff{
		InitialInterval: time.Second / 2, Multiplier: 1.5, MaxInterval: 5 * time.Second,
	}
	n.link, n.broken = backoff.Retry(ctx, func() (*link, error) { return n.openIf(ctx, isUp) },
		backoff.WithBackOff(pause), backoff.WithMaxElapsedTime(limit),
		backoff.WithNotify(func(err error, _ time.Duration) { waiting(err.Error()) }))
	if n.broken != nil && ctx.Err() == nil {
		n.broken = fault.Fail("it is not back within %s: %w", limit, n.broken).
			WithHint("look at its console. If it only needs longer, raise --boot-timeout")
	}
	return n.broken
}

// openIf gives a link with the locks that the last one had, if isUp accepts the host's boot and systemd's state.
func (n *Node) openIf(ctx context.Context, isUp func(boot, system string) error) (*link, error) {
	l, err := n.open(ctx)
	if err != nil {
		return nil, err
	}
	asking, cancel := context.WithTimeout(ctx, bootRequestLimit)
	defer cancel()
	text, err := n.callOn(asking, l, "describe_boot")
	if err == nil {
		f := fields(strings.Fields(text))
		err = isUp(f.text(0), f.text(1))
	}
	if err == nil && n.locked != nil {
		err = n.takeLocks(asking, l, n.locked)
	}
	if err != nil {
		_ = l.conn.Close()
		return nil, err
	}
	return l, nil
}
