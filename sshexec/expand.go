package sshexec

import (
	"cmp"
	"crypto/sha1"
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
)

// expand fills in the % tokens of ssh_config.
func (r *route) expand(text string) string {
	if !strings.Contains(text, "%") {
		return text
	}
	local, _ := os.Hostname()
	short, _, _ := strings.Cut(local, ".")
	port, jump := strconv.Itoa(r.Port), r.options.get("proxyjump")
	return strings.NewReplacer(
		"%%", "%", "%h", r.Host, "%n", r.alias, "%p", port, "%r", r.User, "%j", jump,
		"%d", home(), "%u", localUser().Username, "%i", localUser().Uid, "%l", local, "%L", short,
		"%k", cmp.Or(r.options.get("hostkeyalias"), r.alias),
		"%C", fmt.Sprintf("%x", sha1.Sum([]byte(local+r.Host+port+r.User))),
	).Replace(text)
}

var variable = regexp.MustCompile(`\$\{\w+\}`)

// expandPath also fills in ~, ~USER and ${VARIABLE}, as ssh does in the names of files.
func (r *route) expandPath(text string) string {
	if rest, hasTilde := strings.CutPrefix(text, "~"); hasTilde {
		name, below, _ := strings.Cut(rest, "/")
		if name == "" {
			text = filepath.Join(home(), below)
		} else if other, err := user.Lookup(name); err == nil {
			text = filepath.Join(other.HomeDir, below)
		}
	}
	return variable.ReplaceAllStringFunc(r.expand(text), os.ExpandEnv)
}

func userConfig() string { return filepath.Join(home(), ".ssh", "config") }

func home() string {
	dir, _ := os.UserHomeDir()
	return cmp.Or(dir, localUser().HomeDir)
}

// homeIsMoved is true where HOME is not the folder in the password file, which is the one that ssh goes by.
// A CI job often sets it.
func homeIsMoved() bool { return home() != localUser().HomeDir }

func localUser() *user.User {
	if current, err := user.Current(); err == nil {
		return current
	}
	return &user.User{Username: os.Getenv("USER")}
}
