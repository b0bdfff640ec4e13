package commands

import (
	"github.com/urfave/cli/v2"

	"github.com/berth-cli/berth/internal/model"
)

func (a *app) stop() *cli.Command {
	return &cli.Command{
		Name: "stop", ArgsUsage: "CLUSTER", Usage: "stop a cluster, last role first",
		Description: "Runs the recipe's stop command, then sends TERM and KILL to whatever is left. " +
			"What is stopped stays so until `berth start`." + examples("berth stop zk --instance zk-server-2"),
		Flags:  changing(selecting(forceFlag())...),
		Action: a.oneCluster(model.Stopping, nil),
	}
}
