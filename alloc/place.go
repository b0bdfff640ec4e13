package alloc

import (
	"cmp"
	"slices"
)

// Candidate is a host that could take an instance of a role.
type Candidate struct {
	Host  string
	Zone  string
	Peers int // instances of this role on the host
	Load  int // instances of any cluster on the host
}

// Place picks a host for each of count new instances. Every host gets one
// before any gets a second; within that, the emptiest zone goes first, then
// the least loaded host, then the order given.
func Place(candidates []Candidate, count int) []string {
	hosts, zones := slices.Clone(candidates), zoneCounts(candidates)
	var picked []string
	for len(hosts) > 0 && len(picked) < count {
		best := &hosts[0]
		for i := range hosts {
			if crowding(hosts[i], *best, zones) < 0 {
				best = &hosts[i]
			}
		}
		best.Peers++
		best.Load++
		zones[best.Zone]++
		picked = append(picked, best.Host)
	}
	return picked
}

// Evict picks the host to give up each of count instances, most crowded first.
func Evict(candidates []Candidate, count int) []string {
	hosts, zones := slices.Clone(candidates), zoneCounts(candidates)
	var picked []string
	for len(hosts) > 0 && len(picked) < count {
		worst := &hosts[0]
		for i := range hosts {
			if crowding(hosts[i], *worst, zones) >= 0 {
				worst = &hosts[i]
			}
		}
		if worst.Peers == 0 {
			break
		}
		worst.Peers--
		worst.Load--
		zones[worst.Zone]--
		picked = append(picked, worst.Host)
	}
	return picked
}

func zoneCounts(hosts []Candidate) map[string]int {
	zones := map[string]int{}
	for _, host := range hosts {
		zones[host.Zone] += host.Peers
	}
	return zones
}

func crowding(a, b Candidate, zones map[string]int) int {
	return cmp.Or(cmp.Compare(a.Peers, b.Peers), cmp.Compare(zones[a.Zone], zones[b.Zone]), cmp.Compare(a.Load, b.Load))
}
