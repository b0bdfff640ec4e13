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
	"github.com/berth-cli/berth/internal/model"
	"github.com/berth-cli/berth/internal/words"
	"github.com/berth-cli/berth/inventory"
	"github.com/berth-cli/berth/recipes"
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
		if !held {
			continue
		}
		last := len(runs) - 1
		if last >= 0 && runs[last].Holder == holder && runs[last].Ports.Last == port-1 {
			runs[last].Ports.Last = port
			continue
		}
		runs = append(runs, Holding{alloc.Span{First: port, Last: port}, holder})
	}
	return runs
}

// Holdings gives the function that lists what is taken in a band on a host.
func Holdings(in Input) func(host string, band alloc.Band) []Holding { return newPortBook(in).holdings }

// grant is an instance's ports. The remark names a stranger that made berth pass over one.
type grant struct {
	ports  map[string]int
	remark string
}

// give hands the instance a block from each band for the ports that it lacks.
func (b *portBook) give(i model.Instance, role *recipes.Role, bands map[string]alloc.Band) (grant, error) {
	given := grant{ports: map[string]int{}}
	maps.Copy(given.ports, i.Ports)
	holderOf := b.holders(i.Host)
	taken := func(port int) bool {
		holder, held := holderOf(port)
		if given.remark == "" && holder.Kind == "listener" {
			given.remark = takenBy(port, holder)
		}
		return held
	}
	has := func(name string) bool { return i.Ports[name] != 0 }
	for _, band := range words.Keys(role.Ports) {
		lacking := slices.DeleteFunc(slices.Clone(role.Ports[band]), has)
		if len(lacking) == 0 {
			continue
		}
		first, found := alloc.FirstFit(bands[band], len(lacking), taken)
		if !found {
			return given, b.full(i, band, bands[band], len(lacking))
		}
		for n, name := range lacking {
			given.ports[name] = first + n
			b.page(i.Host)[first+n] = Holder{Kind: "instance", Instance: i.ID}
		}
	}
	return given, nil
}

func takenBy(port int, listener Holder) string {
	if listener.PID == 0 {
		return fmt.Sprintf("%d is taken by a listener", port)
	}
	return fmt.Sprintf("%d is taken by pid %d, %s", port, listener.PID, listener.Program)
}

func (b *portBook) full(i model.Instance, name string, band alloc.Band, count int) error {
	const mostLines = 40
	var lines strings.Builder
	for n, run := range b.holdings(i.Host, band) {
		if n == mostLines {
			lines.WriteString("\n  and more, which `berth ports` lists")
			break
		}
		fmt.Fprintf(&lines, "\n  %-11s  %s", run.Ports, run.Holder)
	}
	return fault.Refuse("no free %d-port block in band %q on %s (%s) within %s%s",
		count, name, i.Host, i.Address, band, lines.String()).
		WithHint("use another host, raise range under [bands.%s], or delete an instance that you no longer need", name)
}
