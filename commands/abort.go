package commands

import (
	"github.com/urfave/cli/v2"

	"github.com/berth-cli/berth/internal/model"
)

func (a *app) abort() *cli.Command {
	return &cli.Command{
		Name: "abort", ArgsUsage: "CLUSTER", Usage: "call off an unfinished operation",
		Description: "Undoes an open rollout, makes members again of what was being removed, removes new " +
			"instances that have not joined, and drops the moves that have not begun." +
			examples("berth abort zk --dry-run"),
		Flags:  changing(abandonFlag(), forceFlag()),
		Action: a.oneCluster(model.Aborting, nil),
	}
}
