package recipes

import (
	"errors"
	"strings"
)

// Var is a plain value, or the place where a secret is kept. The secret
// itself is never part of it, so a Var is safe to store and to print.
type Var struct {
	Text    string `json:"text,omitempty"`
	Env     string `toml:"env"     json:"env,omitempty"`
	File    string `toml:"file"    json:"file,omitempty"`
	Command string `toml:"command" json:"command,omitempty"`
	// Dir is where File and Command start from.
	Dir string `json:"dir,omitempty"`
}

// Hidden stands for a secret in plans, diffs and the state.
const Hidden = "(secret)"

// SetScalar takes a plain value from a TOML file.
func (v *Var) SetScalar(text string) error {
	v.Text = text
	return nil
}

// Secret reports whether the value must be fetched, and kept out of sight.
func (v Var) Secret() bool { return v.Env != "" || v.File != "" || v.Command != "" }

// Shown is the value as it may be printed.
func (v Var) Shown() string {
	if v.Secret() {
		return Hidden
	}
	return v.Text
}

// Check reports a secret that names more than one source.
func (v Var) Check() error {
	if given(v.Env, v.File, v.Command) > 1 {
		return errors.New("a secret takes one of env, file and command")
	}
	return nil
}

// EnvName is the form that a var's or a port's name takes in the environment.
func EnvName(name string) string { return strings.ToUpper(strings.ReplaceAll(name, "-", "_")) }

func given(values ...string) (n int) {
	for _, value := range values {
		if value != "" {
			n++
		}
	}
	return n
}
