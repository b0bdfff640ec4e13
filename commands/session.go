package commands

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/berth-cli/berth/internal/operate"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/inventory"
)

// need says what a command cannot do without.
type need int

const (
	// needsState lets the inventory be missing where there is a state.
	needsState need = iota
	needsInventory
)

// open reads the inventory and opens the session, which Run closes.
func (a *app) open(c *cli.Context, needs need) (*operate.Session, error) {
	if c.Int("parallel") < 1 {
		return nil, usage(c, "--parallel must be at least 1")
	}
	inv, err := loadInventory(c, needs)
	if err != nil {
		return nil, err
	}
	warn := func(message string) { a.progress.Note("warning: " + message) }
	if needs == needsInventory && !c.IsSet("recipe") {
		for _, warning := range inv.Warnings {
			warn(warning)
		}
	}
	options := operate.Options{
		Inventory: inv, Command: a.commandLine(), Warn: warn,
		Parallel: c.Int("parallel"), Offline: c.Bool("offline"),
	}
	if onTerminal() {
		options.Prompter = midRunPrompter{prompter{c.Context, a.err}, a.progress}
	}
	if c.Bool("verbose") {
		began := time.Now()
		options.Trace = func(host, request string, took time.Duration) {
			now := time.Since(began).Seconds()
			a.progress.Note(fmt.Sprintf("[%.3fs] %s: %s took %d ms", now, host, request, took.Milliseconds()))
		}
	}
	session, err := operate.Open(c.Context, options)
	if err == nil {
		a.session = session
	}
	return session, err
}

func loadInventory(c *cli.Context, needs need) (*inventory.Inventory, error) {
	file := cmp.Or(c.String("inventory"), defaultInventory)
	inv, err := inventory.Load(file)
	if errors.Is(err, fs.ErrNotExist) && needs == needsState {
		if empty, _ := inventory.Empty(file); empty != nil && hasState(c, empty.State) {
			inv, err = empty, nil
		}
	}
	if where := c.String("state"); err == nil && where != "" {
		inv.State = where
	}
	return inv, err
}

// hasState reports a state that is in its default file, that is named, or that the command is about to make.
func hasState(c *cli.Context, defaultFile string) bool {
	_, err := os.Stat(defaultFile)
	return err == nil || c.String("state") != "" || c.Command.HelpName == "berth state restore"
}

// commandLine is the command as the history shows it, less any password in a URL.
func (a *app) commandLine() string {
	args := slices.Clone(a.args)
	for n, arg := range args {
		if before, rest, isURL := strings.Cut(arg, "://"); isURL {
			if at := strings.LastIndex(rest, "@"); at >= 0 {
				args[n] = before + "://" + rest[at+1:]
			}
		}
	}
	return "berth " + words.Command(args...)
}

// nextCommand is one to suggest. It keeps the inventory and the state that were typed, so that pasting it reaches
// the same fleet.
func nextCommand(c *cli.Context, args ...string) string {
	for _, name := range []string{"inventory", "state"} {
		if value := c.String(name); c.IsSet(name) && value != os.Getenv("BERTH_"+strings.ToUpper(name)) {
			args = append(args, "--"+name, value)
		}
	}
	return "berth " + words.Command(args...)
}

// sessionAction is the part of a command that comes once its arguments are counted and its session is open.
type sessionAction func(c *cli.Context, session *operate.Session, args []string) error

// reader is the action of a command that needs only the state, and takes from least to most arguments.
func (a *app) reader(least, most int, run sessionAction) cli.ActionFunc {
	return func(c *cli.Context) error {
		args, err := arguments(c, least, most)
		if err != nil {
			return err
		}
		session, err := a.open(c, needsState)
		if err != nil {
			return err
		}
		return run(c, session, args)
	}
}
