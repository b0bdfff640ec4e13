package operate

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/berth-cli/berth/alloc"
	"github.com/berth-cli/berth/internal/model"
	"github.com/berth-cli/berth/internal/node"
	"github.com/berth-cli/berth/internal/plan"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/state"
)

// Ports is the bands and allocations of every host.
type Ports struct {
	Offline bool        `json:"offline,omitempty"`
	Hosts   []HostPorts `json:"hosts"`
	// Unreached says why some hosts did not answer. Their listeners are left out.
	Unreached error `json:"-"`
}

// HostPorts is one host's.
type HostPorts struct {
	Host        string       `json:"host"`
	Address     string       `json:"address"`
	Bands       []BandUse    `json:"bands"`
	Allocations []Allocation `json:"allocations"`
}

// BandUse is a band on one host, and all that is taken in it.
type BandUse struct {
	Name string `json:"name"`
	alloc.Band
	Free  int            `json:"free"`
	Taken []plan.Holding `json:"taken"`
}

// Allocation is a port that an instance of this state holds.
type Allocation struct {
	Port     int    `json:"port"`
	Name     string `json:"name"`
	Cluster  string `json:"cluster"`
	Instance string `json:"instance"`
}

type namedBand struct {
	name string
	alloc.Band
}

// bandsByHost has the bands of each role that is on a host, or that the inventory would put there.
func (s *Session) bandsByHost(fleet *model.Fleet) map[string]map[namedBand]bool {
	bands := map[string]map[namedBand]bool{}
	add := func(host string, spec state.Spec, role string) {
		if bands[host] == nil {
			bands[host] = map[namedBand]bool{}
		}
		for name := range spec.Recipe.RoleOrBlank(role).Ports {
			bands[host][namedBand{name, spec.Bands[name]}] = true
		}
	}
	for _, i := range fleet.Instances {
		add(i.Host, *fleet.Clusters[i.Cluster].Spec(), i.Role)
	}
	for _, gone := range fleet.Departed {
		if gone.Abandoned {
			add(gone.Host, state.Spec{}, "")
		}
	}
	for _, cluster := range s.Inventory.Clusters {
		for role, placement := range cluster.Roles {
			for _, host := range placement.Hosts {
				add(host, specOf(cluster), role)
			}
		}
	}
	return bands
}

// Ports lists who holds what, on the hosts named or on all.
func (s *Session) Ports(ctx context.Context, hosts []string) (*Ports, error) {
	fleet, err := s.Fleet(ctx)
	if err != nil {
		return nil, err
	}
	if hosts, err = s.expand(hosts); err != nil {
		return nil, err
	}
	bands, scope := s.bandsByHost(fleet), plan.Scope{Hosts: map[string][]string{}}
	if hosts == nil {
		hosts = words.Keys(bands)
	}
	for _, host := range hosts {
		scope.Hosts[host] = nil
	}
	seen := s.observe(ctx, scope, node.Query{Host: true})
	holdings := plan.Holdings(plan.Input{Goal: plan.Goal{Hosts: s.hosts}, Fleet: fleet, Seen: seen})
	allocations := allocationsByHost(fleet)
	ports := &Ports{Offline: s.Offline, Hosts: []HostPorts{}, Unreached: plan.Unreached(words.Keys(seen), seen)}
	for _, host := range words.Keys(scope.Hosts) {
		shown := HostPorts{
			Host: host, Address: cmp.Or(seen[host].Address, s.node(host).Guess().Address),
			Bands: []BandUse{}, Allocations: append([]Allocation{}, allocations[host]...),
		}
		for _, band := range slices.SortedFunc(maps.Keys(bands[host]), byBase) {
			shown.Bands = append(shown.Bands, useOf(band, holdings(host, band.Band)))
		}
		ports.Hosts = append(ports.Hosts, shown)
	}
	return ports, ctx.Err()
}

func byBase(a, b namedBand) int {
	return cmp.Or(cmp.Compare(a.Base, b.Base), cmp.Compare(a.name, b.name), cmp.Compare(a.Range, b.Range))
}

func useOf(band namedBand, taken []plan.Holding) BandUse {
	use := BandUse{Name: band.name, Band: band.Band, Free: band.Range, Taken: append([]plan.Holding{}, taken...)}
	for _, run := range taken {
		use.Free -= run.Ports.Last - run.Ports.First + 1
	}
	return use
}

func allocationsByHost(fleet *model.Fleet) map[string][]Allocation {
	all := map[string][]Allocation{}
	add := func(host, cluster, id string, ports map[string]int) {
		for name, port := range ports {
			all[host] = append(all[host], Allocation{port, name, cluster, id})
		}
	}
	for _, i := range fleet.Instances {
		add(i.Host, i.Cluster, i.ID, i.Ports)
	}
	for _, gone := range fleet.Departed {
		add(gone.Host, gone.Cluster, gone.ID, gone.Ports)
	}
	for _, list := range all {
		slices.SortFunc(list, func(a, b Allocation) int { return cmp.Compare(a.Port, b.Port) })
	}
	return all
}
