package alloc

import (
	"math/bits"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestHashes(t *testing.T) {
	// The check values that the makers of each hash publish.
	if got := crc16("123456789"); got != 0x31c3 {
		t.Errorf("crc16: %x", got)
	}
	for key, want := range map[string]int32{"21": -973932308, "foobar": -790332482, "abc": 479470107, "a-little-bit-long-string": -985981536} {
		if got := int32(murmur2([]byte(key))); got != want {
			t.Errorf("murmur2(%q) = %d, want %d", key, got, want)
		}
	}
	if got, want := PartitionOf("kafka", "foobar", 30), (-790332482&0x7fffffff)%30; got != want {
		t.Errorf("kafka: %d, want %d", got, want)
	}
	if got := PartitionOf("fnv1a", "foobar", 1000); got != 0xbf9cf968%1000 {
		t.Errorf("fnv1a: %d", got)
	}
	for key, want := range map[string]string{"{a}b": "a", "x{}{a}": "x{}{a}", "x{{a}}": "{a", "{a}{b}": "a", "}{": "}{"} {
		if got := hashTag(key); got != want {
			t.Errorf("the tag of %q is %q, want %q", key, got, want)
		}
	}
}

func TestFirstAssignment(t *testing.T) {
	owners := []string{"a", "b", "c"}
	if got := strings.Join(RoundRobin(7, owners), "") + " " + strings.Join(Ranges(7, owners), ""); got != "abcabca aaabbcc" {
		t.Error(got)
	}
	if moves := Rebalance(RoundRobin(30, owners), append(owners, "d")); len(moves) != 7 {
		t.Errorf("%d moves, want 7", len(moves))
	}
}

// fewestMoves tries every choice of which owners get the larger share.
func fewestMoves(table, owners []string) int {
	held, fewest := holdings(table), len(table)
	for larger := range uint(1) << len(owners) {
		if bits.OnesCount(larger) != len(table)%len(owners) {
			continue
		}
		moves := 0
		for i, owner := range owners {
			moves += max(0, len(table)/len(owners)+int(larger>>i&1)-held[owner])
		}
		fewest = min(fewest, moves)
	}
	return fewest
}

func drawTable(t *rapid.T) (table, owners []string) {
	names := rapid.SampledFrom(strings.Fields("a b c d e f g"))
	return rapid.SliceOfN(names, 1, 60).Draw(t, "table"), rapid.SliceOfNDistinct(names, 1, 7, rapid.ID).Draw(t, "owners")
}

func afterMoves(t *rapid.T, table, owners []string, moves []Move) []string {
	after := slices.Clone(table)
	for _, move := range moves {
		if after[move.Partition] != move.From || table[move.Partition] != move.From || move.From == move.To {
			t.Fatalf("%+v does not start at the partition's one owner", move)
		}
		after[move.Partition] = move.To
	}
	if at := slices.IndexFunc(after, func(owner string) bool { return !slices.Contains(owners, owner) }); at >= 0 {
		t.Fatalf("partition %d stays with %s", at, after[at])
	}
	return after
}

func TestRebalanceProperties(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		table, owners := drawTable(t)
		moves := Rebalance(table, owners)
		after := afterMoves(t, table, owners, moves)
		for _, owner := range owners {
			if over := holdings(after)[owner] - len(table)/len(owners); over != 0 && over != 1 {
				t.Fatalf("uneven: %v", holdings(after))
			}
		}
		if len(moves) != fewestMoves(table, owners) || len(Rebalance(after, owners)) != 0 {
			t.Fatalf("%d moves, where %d would do", len(moves), fewestMoves(table, owners))
		}
	})
}

func TestDrainMovesOnlyWhatItMust(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		table, owners := drawTable(t)
		moves := Drain(table, owners)
		held := holdings(afterMoves(t, table, owners, moves))
		for _, move := range moves {
			if slices.Contains(owners, move.From) || slices.ContainsFunc(owners, func(other string) bool { return held[other] < held[move.To]-1 }) {
				t.Fatalf("%+v is needless, or passes over an emptier owner: %v", move, held)
			}
		}
	})
}
