package commands

import (
	"regexp"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/berth-cli/berth/internal/words"
)

const helpWidth = 80

// examples is the end of a command's description.
func examples(lines ...string) string { return "\n\nExample:\n  " + strings.Join(lines, "\n  ") }

// lastColumn matches a line of help up to where its text begins, past the name of any flag or command.
var lastColumn = regexp.MustCompile(`^ *(\S.*?  +)?`)

// foldHelp breaks the library's long lines. Its own wrapping knows nothing of the column of flags.
func foldHelp(text string) string {
	var folded strings.Builder
	for line := range strings.Lines(text) {
		line = strings.TrimRight(line, " \n")
		for _, part := range words.Fold(line, helpWidth, len(lastColumn.FindString(line))) {
			folded.WriteString(part + "\n")
		}
	}
	return folded.String()
}

// listFlag stands once in the help, where the library would write it twice.
type listFlag struct{ *cli.StringSliceFlag }

func (listFlag) IsSliceFlag() bool { return false }

func (f listFlag) String() string { return cli.FlagStringer(f) }
