package engine

import (
	"context"
	"maps"

	"github.com/berth-cli/berth/internal/node"
	"github.com/berth-cli/berth/internal/pack"
	"github.com/berth-cli/berth/internal/plan"
	"github.com/berth-cli/berth/internal/secret"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/recipes"
)

// prepare does all that can fail on this machine before anything changes:
// it opens the packages, fetches the secrets and renders with them.
func (e *Engine) prepare(ctx context.Context) (err error) {
	e.archives, e.layouts = map[string]*pack.Archive{}, map[*plan.Step]node.Layout{}
	for n := range e.plan.Steps {
		step := &e.plan.Steps[n]
		if step.Action == plan.DoUpload && !step.Blob.OnHosts {
			e.archives[step.Blob.SHA256], err = e.Shelf.Open(ctx, step.Blob)
		} else if step.Write != nil {
			e.layouts[step], err = e.layout(ctx, step)
		}
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}

func (e *Engine) layout(ctx context.Context, step *plan.Step) (node.Layout, error) {
	write := step.Write
	vars, err := e.Vault.Vars(ctx, write.Spec.Vars)
	if err != nil {
		return node.Layout{}, err
	}
	layout := node.Layout{Spec: write.Spec, Vars: vars, Seal: plan.Seal(step.Instance, secret.Digest(write.Spec.Vars, vars))}
	role := write.Spec.Recipe.Role(step.Role)
	for _, set := range []struct {
		templates, shown map[string]string
		once             bool
	}{{role.Files, write.Applied.Files, false}, {role.Once, write.Applied.Once, true}} {
		texts := set.shown
		if layout.Seal != "" {
			if texts, err = plan.Render(&write.Spec.Recipe, set.templates, withVars(write.View, vars)); err != nil {
				return layout, err
			}
		}
		for _, path := range words.Keys(texts) {
			layout.Files = append(layout.Files, node.File{Path: path, Text: texts[path], Secret: texts[path] != set.shown[path], Once: set.once})
		}
	}
	if write.Seal != nil {
		layout.Seal = *write.Seal
	}
	return layout, nil
}

// withVars gives the instance and its peers the real values. A used cluster's secrets stay its own.
func withVars(view recipes.View, vars map[string]string) recipes.View {
	view.Vars, view.Peers = vars, maps.Clone(view.Peers)
	for role, members := range view.Peers {
		view.Peers[role] = nil
		for _, member := range members {
			member.Vars = vars
			view.Peers[role] = append(view.Peers[role], member)
		}
	}
	return view
}
