package commands

import (
	"github.com/urfave/cli/v2"

	"github.com/berth-cli/berth/internal/model"
)

func (a *app) rollback() *cli.Command {
	return &cli.Command{
		Name: "rollback", ArgsUsage: "CLUSTER", Usage: "go back to the previous package and config",
		Description: "Rolls out the version before the last change, an instance at a time. The hosts " +
			"still have its package. data/ is not touched." + examples("berth rollback zk"),
		Flags:  changing(batchFlag(), forceFlag()),
		Action: a.oneCluster(model.RollingBack, nil),
	}
}
