package inventory

import (
	"errors"
	"os"
	"slices"

	"github.com/berth-cli/berth/internal/tomlfile"
	"github.com/berth-cli/berth/internal/words"
)

// Check reports what these clusters lack in order to be installed: a package
// or an extra file, or a used cluster that is neither here nor known elsewhere.
// Load alone lets those pass, since stop and status do not need them.
func (inv *Inventory) Check(clusters []string, knownElsewhere func(cluster string) bool) error {
	var docs []*tomlfile.Doc
	for _, name := range clusters {
		cluster, doc, at := inv.Clusters[name], inv.docs[name], key{"clusters", name}
		if doc == nil {
			continue
		}
		if !IsURL(cluster.Package) {
			checkFile(doc, at.At("package"), cluster.Package)
		}
		for _, destination := range words.Keys(cluster.Files) {
			checkFile(doc, at.At("files", destination), cluster.Files[destination])
		}
		for _, alias := range words.Keys(cluster.Uses) {
			if used := cluster.Uses[alias]; inv.Clusters[used] == nil && !knownElsewhere(used) {
				doc.Problem(at.At("uses", alias), "there is no cluster named %q%s", used, words.Suggest(used, words.Keys(inv.Clusters)))
			}
		}
		if !slices.Contains(docs, doc) {
			docs = append(docs, doc)
		}
	}
	var errs []error
	for _, doc := range docs {
		errs = append(errs, doc.Err())
	}
	return errors.Join(errs...)
}

func checkFile(doc *tomlfile.Doc, at key, path string) {
	if path == "" {
		return
	}
	if info, err := os.Stat(path); err != nil {
		doc.Problem(at, "cannot read %s: %v", path, errors.Unwrap(err))
	} else if !info.Mode().IsRegular() {
		doc.Problem(at, "%s is not a file", path)
	}
}
