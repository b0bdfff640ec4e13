package node

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/berth-cli/berth/recipes"
)

// Question is a probe that the host does not keep, but is sent. So it can change without an update of the instance.
type Question struct {
	Probe recipes.Probe
	// Library runs before a command.
	Library string
	// Quiet leaves standard error out of the answer.
	Quiet bool
	Limit time.Duration
}

// Answer is how a question ended, and what it printed.
type Answer struct {
	Passed bool
	Text   string
}

// Consult asks a question in the instance's directory, and writes nothing on the host.
// An error means that it did not get there.
func (i *Instance) Consult(ctx context.Context, q Question) (Answer, error) {
	script := i.wholeQuestion(q.Probe)
	if q.Probe.Command != "" {
		script = q.Library + "\n" + script
	}
	script = hookScript(script, nil)
	if q.Quiet {
		script += " 2>/dev/null"
	}
	output, err := i.node.callUnder(ctx, i.Root, "consult", i.Root, i.ID, seconds(q.Limit), script)
	if failure := (*Failure)(nil); err != nil && !errors.As(err, &failure) {
		return Answer{}, err
	}
	return Answer{Passed: err == nil, Text: strings.TrimSpace(output)}, nil
}
