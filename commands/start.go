package commands

import (
	"github.com/urfave/cli/v2"

	"github.com/berth-cli/berth/internal/model"
)

func (a *app) start() *cli.Command {
	return &cli.Command{
		Name: "start", ArgsUsage: "CLUSTER", Usage: "start a cluster, role by role",
		Description: "A role's instances launch together, and must be ready before the next role." +
			examples("berth start zk", "berth start zk --host athens"),
		Flags: changing(selecting(forceFlag(), toggle("empty-data", "start an instance although its data is gone"))...),
		Action: a.oneCluster(model.Starting, func(c *cli.Context, r *request) error {
			r.goal.EmptyData = c.Bool("empty-data")
			return nil
		}),
	}
}
