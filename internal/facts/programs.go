package facts

import (
	"slices"
	"strings"
)

// Processor is a family of processors, named as `uname -m` does. It is empty where any will do, or none is known.
type Processor string

// Programs has the programs of a package, by their paths under app/, with what each was built for.
type Programs map[string]Processor

// runsAlso lists what each kind of host runs, by the start of its name.
var runsAlso = map[string][]Processor{
	"x86_64": {"x86_64", "i386"}, "i386": {"i386"}, "i686": {"i386"}, "aarch64": {"aarch64", "arm"}, "armv7": {"arm"},
	"ppc64": {"ppc64"}, "s390x": {"s390x"}, "riscv64": {"riscv64"}, "loongarch64": {"loongarch64"},
}

// CannotRun reports a program that is surely for another processor.
func (host Processor) CannotRun(program Processor) bool {
	for prefix, runs := range runsAlso {
		if strings.HasPrefix(string(host), prefix) {
			return program != "" && !slices.Contains(runs, program)
		}
	}
	return false
}
