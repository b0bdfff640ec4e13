package commands

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/model"
	"github.com/berth-cli/berth/internal/operate"
	"github.com/berth-cli/berth/internal/plan"
	"github.com/berth-cli/berth/inventory"
	"github.com/berth-cli/berth/recipes"
)

func (a *app) install() *cli.Command {
	return &cli.Command{
		Name: "install", ArgsUsage: "CLUSTER", Usage: "put a cluster on disk",
		Description: "Gives each instance its ports, sends the package and writes the files. It starts " +
			"nothing without --start, and repeating it changes nothing. With --recipe the " +
			"cluster needs no entry in the inventory, though its hosts do." +
			examples("berth install zk --start", "berth install zk2 --recipe zookeeper --package zk.tgz --hosts a,b,c"),
		Flags: changing(toggle("start", "start it too"),
			text("recipe", "a built-in recipe's `NAME`, or a recipe's folder"), text("package", "the package's `PATH` or URL"),
			text("sha256", "the package's `SUM`, which a URL needs"), list("hosts", "the first role's `HOSTS`, or ROLE=HOSTS for another's"),
			list("var", "set a var, as `NAME=VALUE`; once for each"), list("use", "use another cluster, as `NAME=CLUSTER`"), text("run-as", "the `USER` to run as")),
		Action: a.runInstall,
	}
}

func (a *app) runInstall(c *cli.Context) error {
	args, err := arguments(c, 1, 1)
	if err != nil {
		return err
	}
	session, err := a.open(c, needsInventory)
	if err != nil {
		return err
	}
	name, oneShot := args[0], slices.ContainsFunc([]string{"recipe", "package", "sha256", "hosts", "var", "use", "run-as"}, c.IsSet)
	if oneShot {
		if err := defineCluster(c, session.Inventory, name); err != nil {
			return err
		}
	}
	return a.change(c, request{goal: plan.Goal{Verb: model.Installing, Clusters: args, Start: c.Bool("start")}, after: func(outcome operate.Outcome) {
		if c.Bool("start") {
			a.out.Printf("Run `%s` to see it.\n", nextCommand(c, "status", name))
		} else {
			a.out.Printf("Run `%s` to start it.\n", nextCommand(c, "start", name))
		}
		if oneShot {
			a.suggestLines(outcome, true)
		}
	}})
}

func defineCluster(c *cli.Context, inv *inventory.Inventory, name string) error {
	if inv.Clusters[name] != nil {
		return fault.Refuse("%s is in the inventory, so flags cannot describe it too", name).WithHint("change [clusters.%s], or give the new cluster another name", name)
	}
	if !c.IsSet("recipe") || !c.IsSet("hosts") {
		return usage(c, "a cluster that is not in the inventory needs --recipe and --hosts")
	}
	cluster := &inventory.Cluster{RecipeName: c.String("recipe"), Package: c.String("package"), SHA256: c.String("sha256"), RunAs: c.String("run-as"),
		Vars: map[string]recipes.Var{}, Uses: map[string]string{}, Roles: map[string]inventory.Placement{}}
	for _, value := range c.StringSlice("hosts") {
		if role, hosts, named := strings.Cut(value, "="); named {
			cluster.Roles[role] = inventory.Placement{Hosts: append(cluster.Roles[role].Hosts, strings.Split(hosts, ",")...)}
		} else {
			cluster.Hosts = append(cluster.Hosts, strings.Split(value, ",")...)
		}
	}
	for flag, set := range map[string]func(name, value string){
		"var": func(name, value string) { cluster.Vars[name] = recipes.Var{Text: value} },
		"use": func(name, value string) { cluster.Uses[name] = value },
	} {
		for _, pair := range c.StringSlice(flag) {
			name, value, ok := strings.Cut(pair, "=")
			if !ok {
				return usage(c, "--%s takes NAME=VALUE, not %q", flag, pair)
			}
			set(name, value)
		}
	}
	return inv.Add(name, cluster)
}
