package plan

import (
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/berth-cli/berth/internal/facts"
	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/model"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/state"
)

// ProgramsIn lists what a package can run. It gives nil where that is not known.
type ProgramsIn func(state.Blob) facts.Programs

// Misfit finds a package that a plan would unpack, and that could not run there.
func Misfit(in Input, made *Plan, programsIn ProgramsIn) error {
	type use struct{ cluster, host string }
	tried := map[use]bool{}
	for _, step := range made.Steps {
		if !step.Unpacks() || tried[use{step.Cluster, step.Host}] {
			continue
		}
		tried[use{step.Cluster, step.Host}] = true
		f := fit{step.Write.Spec, programsIn(step.Write.Spec.Package)}
		if err := f.checkProvided(step.Cluster, in.Fleet); err != nil {
			return err
		}
		if err := f.checkProcessor(step.Host, in.Seen[step.Host]); err != nil {
			return err
		}
	}
	return nil
}

// fit is a cluster's version, and the programs in its package.
type fit struct {
	spec     *state.Spec
	programs facts.Programs
}

// checkProvided passes a package that the cluster has had before, since a refusal would then only block a repair.
func (f fit) checkProvided(cluster string, fleet *model.Fleet) error {
	if f.programs == nil {
		return nil
	}
	for _, known := range fleet.Clusters[cluster].Versions {
		if known.Package.SHA256 == f.spec.Package.SHA256 {
			return nil
		}
	}
	for _, name := range f.spec.Recipe.Provides {
		if !strings.Contains(name, "/") && !slices.ContainsFunc(strings.Split(name, "|"), f.provides) {
			return fault.Refuse("the package of %s has no program %s, which the recipe %s runs",
				cluster, anyOf(name), f.spec.Recipe.Name).
				WithHint("give a package that has it, executable, in bin, sbin or its top folder")
		}
	}
	return nil
}

// anyOf spells out a program that may go by several names.
func anyOf(names string) string { return strings.ReplaceAll(names, "|", " or ") }

func (f fit) provides(name string) bool {
	for _, extra := range words.Keys(f.spec.Extras.Files) {
		if path.Base(extra) == name {
			return true
		}
	}
	for program := range f.programs {
		if path.Base(program) == name && (isOnPath(program) || f.isNamed(path.Dir(program))) {
			return true
		}
	}
	return false
}

func isOnPath(program string) bool {
	return slices.Contains([]string{".", "bin", "sbin"}, path.Dir(program))
}

// isNamed reports a path under app/ that a start command, or the cluster's PATH, mentions.
func (f fit) isNamed(file string) bool {
	texts := slices.Clone(f.spec.Path)
	for _, role := range f.spec.Recipe.Roles {
		texts = append(texts, role.Start)
	}
	text := strings.Join(texts, " ")
	return strings.Contains(text, file) &&
		regexp.MustCompile(`app"?/`+regexp.QuoteMeta(file)+`($|[^-\w.])`).MatchString(text)
}

// checkProcessor judges only what the recipe runs. A package may well carry helpers for other processors.
func (f fit) checkProcessor(name string, host *facts.Host) error {
	if !host.Seen() {
		return nil
	}
	for _, program := range words.Keys(f.programs) {
		if host.Processor.CannotRun(f.programs[program]) && f.isRun(program) {
			return fault.Refuse("%s: the package's %s is built for %s, and the host is %s",
				name, program, f.programs[program], host.Processor).
				WithHint("give the cluster the package for %s; all its hosts get the same one", host.Processor)
		}
	}
	return nil
}

func (f fit) isRun(program string) bool {
	provided := strings.Split(strings.Join(f.spec.Recipe.Provides, "|"), "|")
	return isOnPath(program) && slices.Contains(provided, path.Base(program)) || f.isNamed(program)
}
