package alloc

import (
	"flag"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// The seed is fixed, so that a failure is the same everywhere. -rapid.seed tries another.
func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "20181")
	_ = flag.Set("rapid.checks", "2000")
	os.Exit(m.Run())
}

func TestFirstFit(t *testing.T) {
	for _, c := range []struct {
		name  string
		band  Band
		count int
		taken []int
		want  int
	}{
		{"empty", Band{100, 10}, 3, nil, 100},
		{"a gap too small", Band{100, 10}, 3, []int{102}, 103},
		{"a gap just right", Band{100, 10}, 3, []int{100, 104}, 101},
		{"the very end", Band{100, 4}, 3, []int{100}, 101},
		{"one past the end", Band{100, 4}, 3, []int{101}, 0},
		{"more than the band", Band{100, 2}, 3, nil, 0},
		{"the last port", Band{65535, 1}, 1, nil, 65535},
	} {
		if got, _ := FirstFit(c.band, c.count, func(port int) bool { return slices.Contains(c.taken, port) }); got != c.want {
			t.Errorf("%s: got %d, want %d", c.name, got, c.want)
		}
	}
}

// Blocks come and go in overlapping bands, and each answer is compared with a search of every position.
func TestFirstFitProperties(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		taken := map[int]bool{}
		for _, port := range rapid.SliceOf(rapid.IntRange(1, 80)).Draw(t, "strangers") {
			taken[port] = true
		}
		free := func(first, count int) bool {
			for port := first; port < first+count; port++ {
				if taken[port] {
					return false
				}
			}
			return true
		}
		t.Repeat(map[string]func(*rapid.T){
			"release": func(t *rapid.T) { delete(taken, rapid.IntRange(1, 80).Draw(t, "port")) },
			"request": func(t *rapid.T) {
				band, count := Band{rapid.IntRange(1, 40).Draw(t, "base"), rapid.IntRange(1, 40).Draw(t, "range")}, rapid.IntRange(1, 6).Draw(t, "count")
				first, ok := FirstFit(band, count, func(port int) bool { return taken[port] })
				for earlier := band.Base; earlier+count <= band.Base+band.Range && (!ok || earlier < first); earlier++ {
					if free(earlier, count) {
						t.Fatalf("got %d, %v, though %d is free", first, ok, earlier)
					}
				}
				if ok && (!free(first, count) || first < band.Base || first+count > band.Base+band.Range) {
					t.Fatalf("%d overlaps, or leaves the band", first)
				}
				for n := 0; ok && n < count; n++ {
					taken[first+n] = true
				}
			},
		})
	})
}

func TestBandCheck(t *testing.T) {
	for band, valid := range map[Band]bool{{1, 65535}: true, {65535, 1}: true, {65535, 2}: false, {0, 5}: false, {80, 0}: false, {80, 1<<63 - 1}: false} {
		if err := band.Check(); (err == nil) != valid {
			t.Errorf("%+v: %v", band, err)
		}
	}
}

func TestParseList(t *testing.T) {
	for text, want := range map[string]string{"0,3,6-8": "0,3,6-8", "8 7\n6,6": "6-8", "": "", "5-3": "!", "-1": "!", "65536": "!", "1-": "!", "x": "!"} {
		numbers, err := ParseList(text)
		if got := FormatList(numbers); err != nil && want != "!" || err == nil && got != want {
			t.Errorf("%q: got %q, %v", text, got, err)
		}
	}
}

func FuzzParseList(f *testing.F) {
	for _, seed := range []string{"0,3,6-8", "0-65535", "9-1", ",,", "1--2", "99999999999999999999"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		numbers, _ := ParseList(text)
		if again, err := ParseList(FormatList(numbers)); err != nil || !slices.Equal(again, numbers) || !slices.IsSorted(numbers) {
			t.Fatalf("%q does not survive a round trip: %v", text, err)
		}
	})
}
