package plan

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/berth-cli/berth/alloc"
	"github.com/berth-cli/berth/internal/facts"
	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/inventory"
	"github.com/berth-cli/berth/recipes"
	"github.com/berth-cli/berth/state"
)

// Holder is whatever has a port.
type Holder struct {
	// Kind is "instance", "abandoned", "other-state", "reserved", "ssh" or "listener".
	Kind     string `json:"kind"`
	Instance string `json:"instance,omitempty"`
	PID      int    `json:"pid,omitempty"`
	Program  string `json:"program,omitempty"`
}

func (h Holder) String() string {
	switch h.Kind {
	case "instance":
		return h.Instance
	case "abandoned":
		return h.Instance + " (abandoned)"
	case "other-state":
		return h.Instance + " (of another state)"
	case "reserved":
		return "reserved in the inventory"
	case "ssh":
		return "the SSH port"
	}
	if h.PID == 0 {
		return "a listener that berth does not manage"
	}
	return fmt.Sprintf("a listener that berth does not manage (pid %d, %s)", h.PID, h.Program)
}

// portBook knows who holds which port. Two names for one machine share a page.
type portBook struct {
	hosts    map[string]inventory.Host
	seen     map[string]*facts.Host
	machines map[string]map[int]Holder
}

func newPortBook(in Input) *portBook {
	b := &portBook{in.Goal.Hosts, in.Seen, map[string]map[int]Holder{}}
	// From the weakest claim to the strongest, since a later one replaces an earlier.
	for _, name := range words.Keys(in.Seen) {
		page := b.page(name)
		for _, l := range slices.Backward(in.Seen[name].Listeners) {
			if l.PID != 0 || page[l.Port].PID == 0 {
				page[l.Port] = Holder{Kind: "listener", PID: l.PID, Program: l.Name}
			}
		}
		if port := in.Seen[name].SSHPort; port != 0 {
			page[port] = Holder{Kind: "ssh"}
		}
	}
	for _, name := range words.Keys(in.Seen) {
		for _, claim := range in.Seen[name].Claims {
			b.hold(name, claim.Ports, Holder{Kind: "other-state", Instance: claim.ID})
		}
	}
	for _, gone := range in.Fleet.Departed {
		b.hold(gone.Host, slices.Collect(maps.Values(gone.Ports)), Holder{Kind: "abandoned", Instance: gone.ID})
	}
	for _, i := range in.Fleet.Instances {
		b.hold(i.Host, i.PortList(), Holder{Kind: "instance", Instance: i.ID})
	}
	return b
}

func (b *portBook) page(host string) map[int]Holder {
	machine := host
	if seen := b.seen[host]; seen != nil {
		machine = cmp.Or(seen.Machine, host)
	}
	if b.machines[machine] == nil {
		b.machines[machine] = map[int]Holder{}
	}
	return b.machines[machine]
}

func (b *portBook) hold(host string, ports []int, holder Holder) {
	for _, port := range ports {
		b.page(host)[port] = holder
	}
}

func (b *portBook) holders(host string) func(port int) (Holder, bool) {
	page, reserved := b.page(host), b.hosts[host].Reserved
	return func(port int) (Holder, bool) {
		holder, held := page[port]
		if !held && slices.ContainsFunc(reserved, func(s alloc.Span) bool { return s.Contains(port) }) {
			return Holder{Kind: "reserved"}, true
		}
		return holder, held
	}
}

// Holding is a run of ports with one holder.
type Holding struct {
	Ports alloc.Span `json:"ports"`
	Holder
}

func (b *portBook) holdings(host string, band alloc.Band) []Holding {
	var runs []Holding
	holderOf := b.holders(host)
	for port := band.Base; band.Contains(port); port++ {
		holder, held := holderOf(port)
		if last := len(runs) - 1; held && last >= 0 && runs[last].Holder == holder && runs[last].Ports.Last == port-1 {
			runs[last].Ports.Last = port
		} else if held {
			runs = append(runs, Holding{alloc.Span{First: port, Last: port}, holder})
		}
	}
	return runs
}

// Holdings gives the function that lists what is taken in a band on a host.
func Holdings(in Input) func(host string, band alloc.Band) []Holding { return newPortBook(in).holdings }

// give hands the instance a block from each band for the ports that it lacks.
// The remark names a stranger that made it pass over a port.
func (b *portBook) give(i *state.Instance, role *recipes.Role, bands map[string]alloc.Band) (remark string, err error) {
	ports := map[string]int{}
	maps.Copy(ports, i.Ports)
	holderOf := b.holders(i.Host)
	for _, name := range words.Keys(role.Ports) {
		lacking := slices.DeleteFunc(slices.Clone(role.Ports[name]), func(port string) bool { return ports[port] != 0 })
		if len(lacking) == 0 {
			continue
		}
		first, ok := alloc.FirstFit(bands[name], len(lacking), func(port int) bool {
			holder, held := holderOf(port)
			if remark == "" && holder.Kind == "listener" {
				remark = fmt.Sprintf("%d is taken by a listener", port)
				if holder.PID != 0 {
					remark = fmt.Sprintf("%d is taken by pid %d, %s", port, holder.PID, holder.Program)
				}
			}
			return held
		})
		if !ok {
			return "", b.full(i, name, bands[name], len(lacking))
		}
		for n, port := range lacking {
			ports[port] = first + n
			b.page(i.Host)[first+n] = Holder{Kind: "instance", Instance: i.ID}
		}
	}
	i.Ports = ports
	return remark, nil
}

func (b *portBook) full(i *state.Instance, name string, band alloc.Band, count int) error {
	const mostLines = 40
	var lines strings.Builder
	for n, run := range b.holdings(i.Host, band) {
		if n == mostLines {
			lines.WriteString("\n  and more, which `berth ports` lists")
			break
		}
		fmt.Fprintf(&lines, "\n  %-11s  %s", run.Ports, run.Holder)
	}
	return fault.Refuse("no free %d-port block in band %q on %s (%s) within %s%s", count, name, i.Host, i.Address, band, lines.String()).
		WithHint("use another host, raise range under [bands.%s], or delete an instance that you no longer need", name)
}
