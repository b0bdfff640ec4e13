// Package operate is the one road from a goal to its end: lock the state,
// observe the hosts, plan, lock the hosts, plan again, ask, and run. It also
// gathers what the commands that only read have to report.
package operate

import (
	"cmp"
	"context"
	"maps"
	"os"
	"os/user"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/berth-cli/berth/internal/engine"
	"github.com/berth-cli/berth/internal/facts"
	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/node"
	"github.com/berth-cli/berth/internal/pack"
	"github.com/berth-cli/berth/internal/plan"
	"github.com/berth-cli/berth/internal/secret"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/inventory"
	"github.com/berth-cli/berth/recipes"
	"github.com/berth-cli/berth/sshexec"
	"github.com/berth-cli/berth/state"
)

// Options are what every command shares.
type Options struct {
	Inventory *inventory.Inventory
	// Command is the command line as the history and the locks show it.
	Command  string
	Parallel int
	// Offline asks no host.
	Offline bool
	// Prompter is nil where there is no terminal.
	Prompter sshexec.Prompter
	Warn     func(message string)
	Trace    node.Trace
}

// Session is one command's view of the state and the hosts. It has one connection to each host that it uses.
type Session struct {
	Options
	Store *state.Store
	Vault secret.Vault

	dialer *sshexec.Dialer
	shelf  *pack.Shelf
	mu     sync.Mutex
	hosts  map[string]inventory.Host
	nodes  map[string]*node.Node
}

// Open touches neither the state nor any host.
func Open(ctx context.Context, options Options) (*Session, error) {
	s := &Session{Options: options, shelf: pack.NewShelf(), nodes: map[string]*node.Node{},
		dialer: &sshexec.Dialer{Prompter: options.Prompter, Warn: options.Warn, SudoPassword: os.Getenv("BERTH_SUDO_PASSWORD")}}
	var err error
	s.Store, err = s.openStore(ctx, options.Inventory.State)
	return s, err
}

func (s *Session) openStore(ctx context.Context, where string) (*state.Store, error) {
	login := s.Inventory.Etcd
	login.User = cmp.Or(os.Getenv("BERTH_ETCD_USER"), login.User)
	if os.Getenv("BERTH_ETCD_PASSWORD") != "" {
		login.Password = recipes.Var{Env: "BERTH_ETCD_PASSWORD"}
	}
	if strings.Contains(where, "://") && login.User != "" {
		password, err := s.Vault.Value(ctx, login.Password)
		if err != nil {
			return nil, fault.Refuse("the password under [etcd]: %w", err)
		}
		login.Password = recipes.Var{Text: password}
	}
	return state.Open(where, login)
}

// Close hangs up, and gives up every lock.
func (s *Session) Close() {
	engine.Each(words.Keys(s.nodes), 0, func(host string) { s.nodes[host].Close() })
	s.dialer.Close()
	s.shelf.Close()
	_ = s.Store.Close()
}

// Fleet reads the state. From then on the session knows the state's hosts beside the inventory's.
func (s *Session) Fleet(ctx context.Context) (*state.Fleet, error) {
	fleet, err := s.Store.Load(ctx)
	if err != nil {
		return nil, err
	}
	s.knowHosts(fleet)
	return fleet, nil
}

func (s *Session) knowHosts(fleet *state.Fleet) {
	hosts := maps.Clone(fleet.Hosts)
	for _, name := range words.Keys(fleet.Hosts) {
		// The state's spelling of a name stands, since instances are recorded under it.
		if host := s.Inventory.Host(name); host != nil {
			s.Inventory.Respell(host.Name, name)
		}
	}
	for name, host := range s.Inventory.Hosts {
		hosts[name] = *host
	}
	s.setHosts(hosts)
}

func (s *Session) setHosts(hosts map[string]inventory.Host) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hosts = hosts
	for name, n := range s.nodes {
		if !reflect.DeepEqual(n.Host, hosts[name]) {
			n.Close()
			delete(s.nodes, name)
		}
	}
}

func (s *Session) node(host string) *node.Node {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.nodes[host] == nil {
		s.nodes[host] = node.New(s.hosts[host], s.dialer, s.Trace)
	}
	return s.nodes[host]
}

// observe looks at all the hosts of a scope, side by side.
func (s *Session) observe(ctx context.Context, scope plan.Scope, query node.Query) map[string]*facts.Host {
	var mu sync.Mutex
	seen := map[string]*facts.Host{}
	engine.Each(words.Keys(scope.Hosts), s.Parallel, func(host string) {
		var found *facts.Host
		if s.Offline {
			found = s.node(host).Guess()
		} else {
			mine := query
			mine.Roots, mine.Clusters = scope.Hosts[host], scope.Clusters
			found = s.node(host).Observe(ctx, mine)
		}
		mu.Lock()
		defer mu.Unlock()
		seen[host] = found
	})
	return seen
}

// observeAll looks at the records of every host that is known, and at no instance.
func (s *Session) observeAll(ctx context.Context, fleet *state.Fleet) map[string]*facts.Host {
	roots := scopeOf(fleet, words.Keys(fleet.Clusters)).Hosts
	for name := range s.hosts {
		roots[name] = slices.Clone(roots[name])
	}
	return s.observe(ctx, plan.Scope{Hosts: roots}, node.Query{Host: true})
}

// scopeOf takes in these clusters and no others.
func scopeOf(fleet *state.Fleet, clusters []string) plan.Scope {
	scope := plan.Scope{Clusters: clusters, Hosts: map[string][]string{}}
	for _, cluster := range clusters {
		for _, i := range fleet.Members(cluster) {
			scope.Add(i.Host, i.Root)
		}
	}
	return scope
}

func (s *Session) instance(fleet *state.Fleet, i state.Instance) *node.Instance {
	return s.node(i.Host).Instance(fleet.Clusters[i.Cluster], i)
}

func (s *Session) holder() state.Holder {
	name := os.Getenv("USER")
	if current, err := user.Current(); err == nil {
		name = current.Username
	}
	machine, _ := os.Hostname()
	return state.Holder{Who: cmp.Or(name, "unknown") + "@" + machine, PID: os.Getpid(), Since: time.Now().Truncate(time.Second), Command: s.Command}
}
