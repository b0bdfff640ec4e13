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
		Flags:  changing(selecting(forceFlag())...),
		Action: a.oneCluster(model.Starting, nil),
	}
}
