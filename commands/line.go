package commands

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/words"
)

// line is a command line taken apart. The library stops reading flags at the
// first argument, which would make `delete prod --dry-run` a real delete, so
// it is given the flags first, whatever order they were typed in.
type line struct {
	typed           []string
	path            []string
	flags, operands []string
	help            bool
}

func parseLine(program *cli.App, args []string) (line, error) {
	l := line{typed: args}
	takesValue := map[string]bool{}
	collectFlags(program.Commands, takesValue)
	choices, command := program.Commands, (*cli.Command)(nil)
	for n := 0; n < len(args); n++ {
		arg := args[n]
		name, _, hasValue := strings.Cut(strings.TrimLeft(arg, "-"), "=")
		switch isFlag := len(arg) > 1 && arg[0] == '-'; {
		case arg == "--":
			l.operands, n = append(l.operands, args[n+1:]...), len(args)
		case isFlag && (name == "h" || name == "help"), arg == "help" && command == nil:
			l.help = true
		case isFlag && takesValue[name] && !hasValue:
			// A flag must not swallow the next one: `--instance $EMPTY --dry-run` is no real run.
			if n+1 == len(args) || strings.HasPrefix(args[n+1], "--") {
				return l, fault.Refuse("%s needs a value", arg)
			}
			l.flags, n = append(l.flags, arg+"="+args[n+1]), n+1
		case isFlag:
			l.flags = append(l.flags, arg)
		case len(choices) == 0:
			l.operands = append(l.operands, arg)
		default:
			at := slices.IndexFunc(choices, func(c *cli.Command) bool { return c.HasName(arg) })
			if at < 0 {
				return l, fault.Refuse("unknown command %q%s", arg, words.Suggest(arg, commandNames(choices))).WithHint("see `%s --help`", l.name())
			}
			command, choices, l.path = choices[at], choices[at].Subcommands, append(l.path, arg)
		}
	}
	return l, l.check(command, choices)
}

func (l *line) name() string { return strings.Join(append([]string{"berth"}, l.path...), " ") }

func (l *line) check(command *cli.Command, choices []*cli.Command) error {
	switch {
	case l.help, len(l.typed) == 0:
		l.help = true
		return nil
	case command == nil && len(l.flags) == 1 && len(l.operands) == 0 && (l.flags[0] == "--version" || l.flags[0] == "-v"):
		return nil
	case len(choices) > 0:
		return fault.Refuse("%s needs a command: %s", l.name(), strings.Join(commandNames(choices), ", ")).WithHint("see `%s --help`", l.name())
	}
	var known []string
	for _, flag := range command.Flags {
		known = append(known, flag.Names()...)
	}
	for _, flag := range l.flags {
		name, value, hasValue := strings.Cut(strings.TrimLeft(flag, "-"), "=")
		if !slices.Contains(known, name) {
			return fault.Refuse("%s has no flag --%s%s", l.name(), name, words.Suggest("--"+name, flagNames(command))).WithHint("see `%s --help`", l.name())
		} else if hasValue && value == "" {
			return fault.Refuse("--%s needs a value, and was given an empty one", name)
		}
	}
	return nil
}

func collectFlags(commands []*cli.Command, takesValue map[string]bool) {
	for _, command := range commands {
		for _, flag := range command.Flags {
			for _, name := range flag.Names() {
				_, isSwitch := flag.(*cli.BoolFlag)
				takesValue[name] = !isSwitch
			}
		}
		collectFlags(command.Subcommands, takesValue)
	}
}

func flagNames(command *cli.Command) []string {
	var names []string
	for _, flag := range command.VisibleFlags() {
		names = append(names, "--"+flag.Names()[0])
	}
	return names
}

func commandNames(commands []*cli.Command) []string {
	var names []string
	for _, command := range commands {
		if !command.Hidden {
			names = append(names, command.Name)
		}
	}
	return names
}

func (l *line) ordered() []string {
	if l.help {
		return slices.Concat([]string{"berth"}, l.path, []string{"--help"})
	}
	return slices.Concat([]string{"berth"}, l.path, l.flags, []string{"--"}, l.operands)
}

func (l *line) wantsJSON() bool {
	own := l.typed
	if end := slices.Index(own, "--"); end >= 0 {
		own = own[:end]
	}
	return slices.ContainsFunc(own, func(arg string) bool { return arg == "--json" || arg == "-json" || arg == "--json=true" })
}
