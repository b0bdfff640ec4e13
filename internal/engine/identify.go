package engine

import (
	"context"
	"strings"

	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/model"
	"github.com/berth-cli/berth/internal/node"
	"github.com/berth-cli/berth/internal/pack"
	"github.com/berth-cli/berth/internal/plan"
	"github.com/berth-cli/berth/recipes"
)

// Identify sends a package to one host, and learns its version there. It needs no Ledger, since it
// changes neither the state nor any instance. The caller holds that host's lock.
func (e *Engine) Identify(ctx context.Context, cluster model.Cluster, unknown plan.Unidentified) (string, error) {
	i := unknown.On
	if unknown.Upload != nil {
		if err := e.uploadAlone(ctx, unknown.Upload); err != nil {
			return "", err
		}
	}
	limit := unknown.Spec.Recipe.RoleOrBlank(i.Role).WithTimeouts(cluster.SettingsOf(i).Timeouts).Timeout("validate")
	said, err := Reach(e.Node(i.Host), cluster, i).TryPackage(ctx, unknown.Spec, unknown.Command, limit)
	version := versionIn(said)
	switch {
	case err != nil && !ranAndFailed(err):
		return "", err
	case err != nil:
		said = err.Error()
	case version != "":
		return version, nil
	}
	return "", fault.Refuse("%s: the recipe's version command finds no version in the new package of %s:\n%s",
		i.Host, i.Cluster, strings.TrimSpace(said)).
		WithHint("nothing has been stopped. Check that it is the right package, and that it can run on that host")
}

func (e *Engine) uploadAlone(ctx context.Context, step *plan.Step) (err error) {
	e.plan = &plan.Plan{Steps: []plan.Step{*step}}
	e.archives = map[string]*pack.Archive{}
	if !step.Blob.OnHosts {
		if e.archives[step.SHA256], err = e.archive(ctx, step); err != nil {
			return err
		}
	}
	e.Watcher.Began(step)
	err = e.upload(ctx, step)
	e.Watcher.Ended(step, err)
	if err != nil {
		return fault.Fail("cannot upload to %s: %w", step.Host, err)
	}
	return nil
}

// AskVersion learns the version of what an instance has on its disk. It gives "" if that cannot be told.
func AskVersion(
	ctx context.Context, service node.Service, cluster model.Cluster, i model.Instance, rule *recipes.Version,
) string {
	question := Question(cluster, i, &cluster.Spec().Recipe, recipes.Probe{Command: rule.Command})
	question.Library = ""
	question.Quiet = true
	answer, _ := service.Consult(ctx, question)
	if !answer.Passed {
		return ""
	}
	return versionIn(answer.Text)
}

func versionIn(output string) string {
	const longest = 80
	first, _, _ := strings.Cut(strings.TrimSpace(output), "\n")
	if first = strings.TrimSpace(first); len(first) > longest || !recipes.IsVersion(first) {
		return ""
	}
	return first
}
