package commands

import (
	"github.com/urfave/cli/v2"

	"github.com/berth-cli/berth/internal/operate"
)

func (a *app) history() *cli.Command {
	return &cli.Command{
		Name: "history", ArgsUsage: "[CLUSTER]", Usage: "show who changed what, and when",
		Description: "Lists the runs that changed something, oldest first." + examples("berth history zk"),
		Flags:       reading(),
		Action: a.reader(0, 1, func(c *cli.Context, session *operate.Session, _ []string) error {
			history, err := session.History(c.Context, c.Args().First())
			if err != nil {
				return err
			}
			return show(a, c, history, a.out.History)
		}),
	}
}
