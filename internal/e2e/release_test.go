//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	bolt "go.etcd.io/bbolt"
)

// releaseFormat is the version of the state, and of the hosts' records, that the last release writes.
const releaseFormat = 1

// buildRelease builds the last release from git, once for all tests, and gives the binary's path.
var buildRelease = sync.OnceValues(func() (string, error) {
	source, binary := filepath.Join(scratch, "release"), filepath.Join(scratch, "berth-release")
	unpack := exec.Command("sh", "../../scripts/release-source.sh", source)
	// With -trimpath the build cache serves the next run, although the folder is another.
	build := exec.Command("go", "build", "-trimpath", "-buildvcs=false", "-tags", "failpoint", "-o", binary, ".")
	build.Dir = source
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	for _, command := range []*exec.Cmd{unpack, build} {
		out, err := command.CombinedOutput()
		if err != nil {
			return "", fmt.Errorf("cannot build the last release: %w\n%s", err, out)
		}
	}
	return binary, nil
})

// release is the same operator, in the same folder, with the last release in place of today's berth.
func (w *world) release() *world {
	w.t.Helper()
	binary, err := buildRelease()
	w.must(err)
	old := *w
	old.binary = binary
	return &old
}

type versioned struct{ Version int }

// stateFormat reads the version from the file itself, since berth may migrate what it loads.
func (w *world) stateFormat() int {
	w.t.Helper()
	db, err := bolt.Open(w.path("berth.db"), 0o600, &bolt.Options{ReadOnly: true})
	w.must(err)
	defer db.Close()
	var meta versioned
	w.must(db.View(func(tx *bolt.Tx) error {
		return json.Unmarshal(tx.Bucket([]byte("berth")).Get([]byte("fleet/meta")), &meta)
	}))
	return meta.Version
}

// recordsOn gives the name and the checksum of every record on these hosts.
func (w *world) recordsOn(hosts ...string) []string {
	w.t.Helper()
	return each(hosts, func(host string) string { return w.sh(host, "cd /opt/berth/.berth/records; sha256sum *") })
}

// recordFormats lists the versions that the records of clusters and instances on these hosts have.
func (w *world) recordFormats(hosts ...string) []int {
	w.t.Helper()
	var found []int
	for _, host := range hosts {
		text := w.sh(host, "cd /opt/berth/.berth/records; cat cluster.* instance.*")
		for records := json.NewDecoder(strings.NewReader(text)); records.More(); {
			var record versioned
			w.must(records.Decode(&record))
			found = append(found, record.Version)
		}
	}
	slices.Sort(found)
	return slices.Compact(found)
}

// takesOver checks that today's berth finds nothing to do in settled clusters, and leaves every process as it is.
func (w *world) takesOver(clusters ...string) {
	w.t.Helper()
	before := map[string][]int{}
	for _, name := range clusters {
		before[name] = pids(w.release().instances(name))
	}
	w.ok("status", "--check")
	// A built-in recipe may have gained something since. That shows in the plan, and must disturb no process.
	for _, step := range w.planOf("plan").Steps {
		isQuiet := step.Action == "record" || step.Action == "update" && step.Then == ""
		if !isQuiet {
			w.t.Fatalf("a step that is not quiet: %+v", step)
		}
	}
	w.ok("apply")
	w.nothingToDo()
	for _, name := range clusters {
		equal(w.t, "the processes of "+name, pids(w.instances(name)), before[name])
	}
}
