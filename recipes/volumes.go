package recipes

import (
	"fmt"
	"slices"
	"strings"

	"github.com/berth-cli/berth/internal/names"
	"github.com/berth-cli/berth/internal/words"
)

// VolumeNames lists the role's volumes. The first is always "data".
func (r *Role) VolumeNames() []string {
	all := []string{"data"}
	for _, name := range slices.Concat(r.Volumes, r.Scratch) {
		if !slices.Contains(all, name) {
			all = append(all, name)
		}
	}
	return all
}

// InVolume reports a path of the instance's directory that is one of the role's volumes, or lies in one.
func (r *Role) InVolume(path string) bool {
	top, _, _ := strings.Cut(path, "/")
	return slices.Contains(r.VolumeNames(), top)
}

// Volume gives the folder of a volume, or the first of its folders.
func (m Member) Volume(name string) (string, error) {
	folders := m.Volumes[name]
	if len(folders) == 0 {
		return "", fmt.Errorf("%s has no volume named %q%s", m.ID, name, words.Suggest(name, words.Keys(m.Volumes)))
	}
	return folders[0], nil
}

// Placed reports a volume that the inventory has put outside the instance's directory.
func (m Member) Placed(name string) (bool, error) {
	folder, err := m.Volume(name)
	return folder != m.Dir+"/"+name, err
}

func (c checker) volumes(at key, role *Role) {
	seen := map[string]string{}
	check := func(at key, name string) {
		if seen[EnvName(name)] == name {
			return
		}
		c.variable(at, name, seen)
		if names.Variable(name) == nil && slices.Contains([]string{"app", "conf", "logs", "run", "tmp"}, name) {
			c.doc.Problem(at, "%s/ is a folder of every instance; give the volume another name", name)
		}
	}
	for n, name := range role.Volumes {
		check(at.At("volumes").Index(n), name)
	}
	for n, name := range role.Scratch {
		check(at.At("scratch").Index(n), name)
	}
}
