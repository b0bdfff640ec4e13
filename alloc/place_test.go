package alloc

import (
	"strings"
	"testing"
)

func TestPlaceAndEvict(t *testing.T) {
	hosts := []Candidate{{Host: "a1", Zone: "a", Load: 5}, {Host: "a2", Zone: "a"}, {Host: "b1", Zone: "b", Load: 9}, {Host: "c1", Zone: "c", Load: 1}}
	for count, want := range []string{"", "a2", "a2 c1", "a2 c1 b1", "a2 c1 b1 a1", "a2 c1 b1 a1 c1"} {
		if got := strings.Join(Place(hosts, count), " "); got != want {
			t.Errorf("%d: got %q, want %q", count, got, want)
		}
	}
	hosts[0].Peers, hosts[1].Peers, hosts[2].Peers = 1, 1, 1
	if got := Place(hosts, 1)[0]; got != "c1" {
		t.Errorf("the empty zone is c, got %s", got)
	}
	if got := strings.Join(Evict(hosts, 9), " "); got != "a1 b1 a2" {
		t.Errorf("evicted %q", got)
	}
}
