package commands

import (
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/berth-cli/berth/internal/model"
	"github.com/berth-cli/berth/internal/plan"
)

func (a *app) maintain() *cli.Command {
	return &cli.Command{
		Name: "maintain", ArgsUsage: "[-- COMMAND...]",
		Usage: "take hosts out of service in turn, to patch or reboot them",
		Description: "On one host at a time, and across all clusters: hands over, stops what runs there, runs the " +
			"command as root, reboots if asked, starts what ran, and waits until all has settled. A failure halts " +
			"it. Run again, it passes over the hosts that are done." +
			examples("berth maintain --reboot -- apt-get -y upgrade", "berth maintain --host db1 --dry-run"),
		Flags: changing(
			list("host", "only these `HOSTS` or groups"),
			toggle("reboot", "reboot each host, after the command"),
			text("batch", "take up to `N` hosts, N% or a zone at a time, where every cluster allows it (default: 1)"),
			&cli.DurationFlag{Name: "timeout", Value: time.Hour, Usage: "wait up to `DURATION` for the command"},
			&cli.DurationFlag{
				Name: "boot-timeout", Value: 10 * time.Minute,
				Usage: "wait up to `DURATION` for a reboot, and for the sync before it",
			},
			forceFlag(),
			toggle("abort", "start what an unfinished one has stopped, and call it off"),
		),
		Action: a.runMaintain,
	}
}

func (a *app) runMaintain(c *cli.Context) error {
	upkeep := plan.Upkeep{
		Hosts: listed(c, "host"), Script: scriptOf(c.Args().Slice()), Reboot: c.Bool("reboot"), Abort: c.Bool("abort"),
		Limit: c.Duration("timeout"), BootLimit: c.Duration("boot-timeout"),
	}
	afterDashes := 0
	if at := slices.Index(a.args, "--"); at >= 0 {
		afterDashes = len(a.args) - at - 1
	}
	switch {
	case c.NArg() > afterDashes:
		// Taken for a command, `berth maintain db1` would go over every host.
		return usage(c, "unexpected argument %q: hosts go after --host, and a command after --", c.Args().First())
	case slices.Contains(a.args, "--") && strings.TrimSpace(upkeep.Script) == "":
		return usage(c, "the command after -- is empty")
	case upkeep.Abort && (upkeep.Reboot || upkeep.Script != "" || upkeep.Hosts != nil):
		return usage(c, "--abort takes no --host, no --reboot and no command")
	case upkeep.Limit <= 0 || upkeep.BootLimit <= 0:
		return usage(c, "--timeout and --boot-timeout must be positive")
	}
	if _, err := a.open(c, needsState); err != nil {
		return err
	}
	return a.change(c, request{goal: plan.Goal{Verb: model.Maintaining, Upkeep: upkeep}})
}
