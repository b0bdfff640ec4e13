package plan

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/berth-cli/berth/alloc"
	"github.com/berth-cli/berth/internal/facts"
	"github.com/berth-cli/berth/internal/model"
	"github.com/berth-cli/berth/internal/words"
)

// mostPeers is how many hosts of a cluster each host tries. Every pair of a large cluster would take too long.
const mostPeers = 8

// Route is one host's way to the ports that a cluster has on another.
type Route struct {
	From, To, Cluster, Address string
	Ports                      []int
	// listening has those of the ports on which something listens now.
	listening []int
	// vital means that both hosts have a voter of one quorum.
	vital bool
}

// Routes is all that a check tries.
type Routes []Route

// routes leads from each host of a cluster to its other instances, and to those of the clusters that it uses.
func (c *checker) routes() (routes Routes) {
	for _, name := range words.Keys(c.goal.Wants) {
		own := c.byHost(name)
		routes = append(routes, c.routesBetween(own, own)...)
		for _, alias := range words.Keys(c.goal.Wants[name].Spec.Uses) {
			routes = append(routes, c.routesBetween(own, c.byHost(c.goal.Wants[name].Spec.Uses[alias]))...)
		}
	}
	return routes
}

// byHost groups the instances of a cluster on the hosts that answered.
func (c *checker) byHost(cluster string) map[string]model.Instances {
	groups := map[string]model.Instances{}
	for _, i := range c.fleet.Of(cluster).Where(model.Instance.Stays) {
		if c.seen[i.Host].Seen() {
			groups[i.Host] = append(groups[i.Host], i)
		}
	}
	return groups
}

// routesBetween starts each host at another peer, so that all of them are tried by some.
func (c *checker) routesBetween(sources, targets map[string]model.Instances) (routes Routes) {
	peers := words.Keys(targets)
	for n, from := range words.Keys(sources) {
		for offset := range min(len(peers), mostPeers) {
			to := peers[(n+1+offset)%len(peers)]
			isAlone := len(targets[to]) == 1 && targets[to][0].ID == sources[from][0].ID
			isTwin := from != to && c.machineOf(from) == c.machineOf(to)
			if !isAlone && !isTwin && !isLoopback(targets[to][0].Address) {
				routes = append(routes, c.route(sources[from], targets[to]))
			}
		}
	}
	return routes
}

func (c *checker) route(sources, targets model.Instances) Route {
	from, to := sources[0], targets[0]
	votes := func(i model.Instance) bool { return subject{c.draft, i.Cluster}.role(i).Quorum }
	route := Route{From: from.Host, To: to.Host, Cluster: to.Cluster, Address: to.Address}
	route.vital = from.Cluster == to.Cluster && from.Host != to.Host && sources.Any(votes) && targets.Any(votes)
	for _, i := range targets {
		route.Ports = append(route.Ports, i.PortList()...)
	}
	for _, listener := range c.seen[to.Host].Listeners {
		if strings.HasPrefix(listener.Protocol, "tcp") && slices.Contains(route.Ports, listener.Port) {
			route.listening = append(route.listening, listener.Port)
		}
	}
	return route
}

// Endpoints lists what each host is to dial.
func (routes Routes) Endpoints() map[string][]facts.Endpoint {
	endpoints := map[string][]facts.Endpoint{}
	for _, route := range routes {
		for _, port := range route.Ports {
			endpoint := facts.Endpoint{Address: route.Address, Port: port}
			if !slices.Contains(endpoints[route.From], endpoint) {
				endpoints[route.From] = append(endpoints[route.From], endpoint)
			}
		}
	}
	return endpoints
}

// blockage is a fault that one or more hosts meet on their way to another.
type blockage struct {
	level, cluster, to, address, ports string
	why                                facts.Dialed
}

// Judge turns what each host dialed into findings, one for all the hosts that meet the same fault.
func (routes Routes) Judge(dialed map[string]map[facts.Endpoint]facts.Dialed) (findings []Finding) {
	var order []blockage
	sources := map[blockage][]string{}
	for _, route := range routes {
		if doubt := untried(route.From); route.isUnclear(dialed[route.From]) && !slices.Contains(findings, doubt) {
			findings = append(findings, doubt)
		}
		found, isBlocked := route.blockage(dialed[route.From])
		if !isBlocked {
			continue
		}
		if sources[found] == nil {
			order = append(order, found)
		}
		sources[found] = append(sources[found], route.From)
	}
	for _, found := range order {
		findings = append(findings, found.finding(words.Unique(sources[found])))
	}
	return findings
}

func (r Route) isUnclear(dialed map[facts.Endpoint]facts.Dialed) bool {
	return slices.ContainsFunc(r.Ports, func(port int) bool {
		return dialed[facts.Endpoint{Address: r.Address, Port: port}] == facts.Unclear
	})
}

func untried(host string) Finding {
	return warning("that takes bash or nc there", "%s could not tell whether it reaches its peers", host)
}

// blockage is only a warning where some port is open, since a recipe does not say which of its ports are for peers.
func (r Route) blockage(dialed map[facts.Endpoint]facts.Dialed) (blockage, bool) {
	found := blockage{level: "warning", cluster: r.Cluster, to: r.To, address: r.Address}
	var closed []int
	for _, port := range r.Ports {
		result := dialed[facts.Endpoint{Address: r.Address, Port: port}]
		// A host that knows its own name as loopback is refused there by a bind, and has its own warning.
		mayBeRefused := !slices.Contains(r.listening, port) || r.From == r.To
		isOpen := result == facts.Connected || result == facts.Refused && mayBeRefused
		isKnown := result != "" && result != facts.Unclear
		if isKnown && !isOpen {
			closed = append(closed, port)
			found.why = cmp.Or(found.why, result)
		}
	}
	if r.vital && len(closed) == len(r.Ports) {
		found.level = "error"
	}
	slices.Sort(closed)
	found.ports = alloc.FormatList(closed)
	return found, len(closed) > 0
}

func (b blockage) finding(sources []string) Finding {
	message := fmt.Sprintf("%s: %s cannot reach %s at %s, port %s: %s",
		b.cluster, strings.Join(sources, ", "), b.to, b.address, b.ports, b.why)
	return Finding{b.level, message, b.cure(sources)}
}

func (b blockage) cure(sources []string) string {
	switch {
	case b.why == facts.UnknownName:
		return "give " + b.to + " an address that every host resolves, or an IP address"
	case b.why == facts.Refused:
		return "something listens there, so a firewall rejects it, or the bind of " + b.to + " is another interface"
	case slices.Equal(sources, []string{b.to}):
		return "instances on one host dial each other by its address. Behind NAT, that needs hairpinning"
	}
	return "open those ports between the hosts; `berth ports` lists them. Or correct the address of " + b.to
}
