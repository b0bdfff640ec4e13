package recipes

import (
	"embed"
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/tomlfile"
	"github.com/berth-cli/berth/internal/words"
)

const fileName = "recipe.toml"

//go:embed builtin
var builtin embed.FS

// ErrUnknown means that a name is neither built in nor a folder with a recipe.toml.
var ErrUnknown = errors.New("unknown recipe")

// Builtin lists the names of the built-in recipes.
func Builtin() []string {
	entries, _ := builtin.ReadDir("builtin")
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = entry.Name()
	}
	return names
}

// Open finds the folder of a built-in recipe, or of one at a path from dir. It
// also gives the name by which messages call the folder.
func Open(name, dir string) (fs.FS, string, error) {
	if slices.Contains(Builtin(), name) {
		folder, err := fs.Sub(builtin, path.Join("builtin", name))
		return folder, name, err
	}
	folder := strings.TrimSuffix(name, fileName)
	if !filepath.IsAbs(folder) {
		folder = filepath.Join(dir, folder)
	}
	if _, err := os.Stat(filepath.Join(folder, fileName)); err != nil {
		return nil, "", fault.Refuse("%w %q: it is not built in, and there is no %s%s",
			ErrUnknown, name, filepath.Join(folder, fileName), words.Suggest(name, Builtin()))
	}
	return os.DirFS(folder), folder, nil
}

// Load reads and checks a built-in recipe, or the one at a path from dir.
func Load(name, dir string) (*Recipe, error) {
	folder, shown, err := Open(name, dir)
	if err != nil {
		return nil, err
	}
	shown = filepath.Join(shown, fileName)
	text, err := Source(folder)
	if err != nil {
		return nil, fault.Refuse("%s: %w", shown, err)
	}
	recipe := &Recipe{Templates: map[string]string{}}
	doc, err := tomlfile.Decode(shown, text, recipe)
	if err != nil {
		return nil, err
	}
	checker{recipe, doc, folder}.check()
	if err := doc.Err(); err != nil {
		return nil, err
	}
	return recipe, nil
}

// Source gives the text of a folder's recipe.toml.
func Source(folder fs.FS) (string, error) { return readText(folder, fileName) }

func readText(folder fs.FS, name string) (string, error) {
	file, err := folder.Open(name)
	if err != nil {
		return "", err
	}
	defer file.Close()
	return tomlfile.ReadText(file)
}
