package report

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/berth-cli/berth/alloc"
	"github.com/berth-cli/berth/internal/operate"
)

// Ports prints each host's bands, and who holds what in them.
func (p *Printer) Ports(ports *operate.Ports) {
	if len(ports.Hosts) == 0 {
		p.Printf("No host has a cluster, in the state or in the inventory.\n")
	}
	for _, host := range ports.Hosts {
		p.Printf("%s (%s)\n", host.Host, host.Address)
		for _, band := range host.Bands {
			p.Printf("  %s %s, %d free\n", band.Name, band.Band, band.Free)
			var rows [][]string
			for _, run := range band.Taken {
				var names []string
				for _, a := range host.Allocations {
					if run.Ports.Contains(a.Port) {
						names = append(names, a.Name)
					}
				}
				rows = append(rows, []string{run.Ports.String(), strings.TrimSpace(run.String() + "  " + strings.Join(names, ", "))})
			}
			p.Table("    ", rows)
		}
		p.outsideBands(host)
	}
}

// outsideBands shows the ports of instances that are older than a change of band.
func (p *Printer) outsideBands(host operate.HostPorts) {
	var rows [][]string
	for _, a := range host.Allocations {
		if !slices.ContainsFunc(host.Bands, func(band operate.BandUse) bool { return band.Contains(a.Port) }) {
			rows = append(rows, []string{strconv.Itoa(a.Port), a.Instance + "  " + a.Name})
		}
	}
	if len(rows) > 0 {
		p.Printf("  in no band\n")
		p.Table("    ", rows)
	}
}

// Nftables prints a table of two sets for each host: its bands, and the ports in use.
// It has no chain: the operator's own rules say who may reach them.
func (p *Printer) Nftables(ports *operate.Ports) {
	p.Printf("# Use a set in a rule of the same table, such as: tcp dport @HOST_bands accept\ntable inet berth {\n")
	for _, host := range ports.Hosts {
		var bands, used []int
		for _, band := range host.Bands {
			for port := band.Base; band.Contains(port); port++ {
				bands = append(bands, port)
			}
		}
		for _, a := range host.Allocations {
			used = append(used, a.Port)
		}
		name := host.Host
		if name[0] >= '0' && name[0] <= '9' {
			name = "_" + name
		}
		p.nftSet(name+"_bands", append(bands, used...))
		p.nftSet(name+"_ports", used)
	}
	p.Printf("}\n")
}

func (p *Printer) nftSet(name string, ports []int) {
	elements := ""
	if slices.Sort(ports); len(ports) > 0 {
		elements = fmt.Sprintf("\t\telements = { %s }\n", strings.ReplaceAll(alloc.FormatList(slices.Compact(ports)), ",", ", "))
	}
	p.Printf("\tset %s {\n\t\ttype inet_service\n\t\tflags interval\n%s\t}\n", name, elements)
}
