package recipes

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"text/template"
	"time"

	"github.com/berth-cli/berth/internal/words"
)

const (
	maxRendered = 8 << 20
	renderLimit = 10 * time.Second
)

// Member is an instance as a template sees it.
type Member struct {
	ID, Cluster, Role, Host, Address, Dir string
	Joined                                uint64
	Index                                 int
	Ports                                 map[string]int
	Vars                                  map[string]string
	// Bind is the address to listen on. It is empty for every interface.
	Bind string
	// Volumes has the full path of each volume's folders.
	Volumes map[string][]string
}

// Endpoint is address:port for a named port, with an IPv6 address in brackets.
func (m Member) Endpoint(port string) (string, error) { return m.at(m.Address, port) }

// Listen is Endpoint for the address to listen on, which is 0.0.0.0 for every interface.
func (m Member) Listen(port string) (string, error) { return m.at(cmp.Or(m.Bind, "0.0.0.0"), port) }

func (m Member) at(address, port string) (string, error) {
	number, ok := m.Ports[port]
	if !ok {
		return "", fmt.Errorf("%s has no port named %q%s", m.ID, port, words.Suggest(port, words.Keys(m.Ports)))
	}
	return net.JoinHostPort(address, strconv.Itoa(number)), nil
}

// IPv6 reports whether the instance's address is an IPv6 one.
func (m Member) IPv6() bool { return strings.Contains(m.Address, ":") }

// Has reports whether the instance has a port of that name.
func (m Member) Has(port string) bool { return m.Ports[port] != 0 }

// View is what a template sees: its own instance, and those around it.
type View struct {
	Member
	// Founding is true for an instance that starts a cluster, and false for one that joins it.
	Founding bool
	// Packaged is false where the cluster uses the host's programs.
	Packaged bool
	// Peers has an entry for each role. Uses has one for each used cluster, and AllUses the same with the instances that do not serve.
	Peers, Uses, AllUses map[string][]Member
}

// Members lists the instances of one role of this cluster.
func (v View) Members(role string) ([]Member, error) {
	members, ok := v.Peers[role]
	if !ok {
		return nil, fmt.Errorf("there is no role named %q%s", role, words.Suggest(role, words.Keys(v.Peers)))
	}
	return members, nil
}

// Used lists the instances of the cluster that this one uses under that name.
func (v View) Used(name string) ([]Member, error) { return used(v.Uses, name) }

// AllUsed is Used, with the instances that are stopped too.
func (v View) AllUsed(name string) ([]Member, error) { return used(v.AllUses, name) }

func used(clusters map[string][]Member, name string) ([]Member, error) {
	members, ok := clusters[name]
	if !ok && clusters != nil { // they are nil when a recipe is tried out by itself
		return nil, fmt.Errorf(`the cluster needs uses = { %s = "CLUSTER" }`, name)
	}
	return members, nil
}

// Render fills in one of the recipe's templates.
func (r *Recipe) Render(name string, view View) (string, error) {
	parsed, err := parse(name, r.Templates[name], r.switches())
	if err != nil {
		return "", err
	}
	var out boundedText
	if text := r.Templates[name]; strings.Contains(text, "range") || strings.Contains(text, "template") {
		err = execute(parsed, &out, view)
	} else {
		err = parsed.Execute(&out, view) // it cannot loop, and a large plan renders thousands
	}
	if err != nil {
		var refusal refusal
		if errors.As(err, &refusal) {
			return "", fmt.Errorf("%s: %w", name, refusal)
		}
		return "", err
	}
	if strings.Contains(out.text.String(), "\x00") {
		return "", fmt.Errorf("%s: the result holds a NUL character; list a binary file under the cluster's files", name)
	}
	return out.text.String(), nil
}

// execute gives up on a template that loops. It cannot stop it, but berth is about to exit.
func execute(parsed *template.Template, out *boundedText, view View) error {
	done, limit := make(chan error, 1), time.NewTimer(renderLimit)
	defer limit.Stop()
	go func() { done <- parsed.Execute(out, view) }()
	select {
	case err := <-done:
		return err
	case <-limit.C:
		return fmt.Errorf("%s: it is still rendering after the limit of %s", parsed.Name(), renderLimit)
	}
}

// parsed keeps templates by name and text: a large cluster renders each thousands of times.
var parsed sync.Map

func parse(name, text string, switches []string) (*template.Template, error) {
	id := [3]string{name, text, strings.Join(switches, " ")}
	if known, ok := parsed.Load(id); ok {
		return known.(*template.Template), nil
	}
	fresh, err := template.New(name).Option("missingkey=error").Funcs(template.FuncMap{
		"add":      func(a, b int) int { return a + b },
		"escape":   escape,
		"fail":     func(message string) (string, error) { return "", refusal(message) },
		"find":     find,
		"index":    index,
		"json":     jsonText,
		"matches":  matches,
		"shell":    words.Quote,
		switchFunc: switchValue,
	}).Parse(text)
	if err != nil {
		return nil, err
	}
	for _, defined := range fresh.Templates() {
		markSwitches(defined.Root, switches)
	}
	parsed.Store(id, fresh)
	return fresh, nil
}

// refusal is a recipe's own message, which reads better without the template engine's preamble.
type refusal string

func (r refusal) Error() string { return string(r) }

// matches passes a value on if the whole of it fits the pattern. It never prints the value, which may be a secret.
func matches(what, pattern, value string) (string, error) {
	fits, err := regexp.MatchString(`^(?:`+pattern+`)$`, value)
	if err == nil && !fits && value != Hidden {
		err = refusal(fmt.Sprintf("%s must match %s", what, pattern))
	}
	return value, err
}

// find gives the first part of a value that fits the pattern, or what the pattern's first group took of that.
func find(pattern, value string) (string, error) {
	compiled, err := regexp.Compile(pattern)
	if err != nil {
		return "", err
	}
	found := compiled.FindStringSubmatch(value)
	switch len(found) {
	case 0:
		return "", nil
	case 1:
		return found[0], nil
	}
	return found[1], nil
}

// escape writes text in double quotes, with \xNN for anything but plain ASCII.
func escape(text string) string {
	var out strings.Builder
	for _, b := range []byte(text) {
		if b < ' ' || b > '~' || b == '"' || b == '\\' {
			fmt.Fprintf(&out, `\x%02x`, b)
		} else {
			out.WriteByte(b)
		}
	}
	return `"` + out.String() + `"`
}

func jsonText(value any) (string, error) {
	data, err := json.Marshal(value)
	return string(data), err
}

// index replaces the built-in one, which answers a missing key with a zero.
func index(collection, key any) (any, error) {
	name, _ := key.(string)
	switch c := collection.(type) {
	case map[string]int:
		return entry(c, name)
	case map[string]string:
		return entry(c, name)
	case map[string][]string:
		return entry(c, name)
	case []string:
		if i, ok := key.(int); ok && i >= 0 && i < len(c) {
			return c[i], nil
		}
		return nil, fmt.Errorf("there is no entry %v in a list of %d", key, len(c))
	case []Member:
		if i, ok := key.(int); ok && i >= 0 && i < len(c) {
			return c[i], nil
		}
		return nil, fmt.Errorf("there is no instance %v in a list of %d", key, len(c))
	}
	return nil, fmt.Errorf("cannot index a %T", collection)
}

func entry[V any](m map[string]V, name string) (V, error) {
	value, ok := m[name]
	if !ok {
		return value, fmt.Errorf("there is no entry %q%s", name, words.Suggest(name, words.Keys(m)))
	}
	return value, nil
}

type boundedText struct{ text strings.Builder }

func (b *boundedText) Write(data []byte) (int, error) {
	if b.text.Len()+len(data) > maxRendered {
		return 0, fmt.Errorf("the rendered file is larger than the limit of %d MiB", maxRendered>>20)
	}
	return b.text.Write(data)
}
