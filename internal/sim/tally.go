package sim

import (
	"fmt"
	"reflect"
	"strings"

	"github.com/berth-cli/berth/internal/model"
	"github.com/berth-cli/berth/internal/words"
)

// Tally counts what the stories have reached, by kind and then by name. One goroutine uses it.
type Tally struct{ counts map[string]map[string]int }

// NewTally has counted nothing.
func NewTally() *Tally { return &Tally{map[string]map[string]int{}} }

// Count adds one.
func (t *Tally) Count(kind, name string) { t.add(kind, name, 1) }

func (t *Tally) add(kind, name string, n int) {
	if t.counts[kind] == nil {
		t.counts[kind] = map[string]int{}
	}
	t.counts[kind][name] += n
}

// Of gives one count.
func (t *Tally) Of(kind, name string) int { return t.counts[kind][name] }

// Add takes in another tally.
func (t *Tally) Add(other *Tally) {
	for kind, counts := range other.counts {
		for name, n := range counts {
			t.add(kind, name, n)
		}
	}
}

func (t *Tally) countEvent(fleet *model.Fleet, event model.Event) {
	name := reflect.TypeOf(event).Name()
	t.Count("events", name)
	change, _ := model.Apply(fleet, event)
	for _, i := range change.Instances {
		if before, known := fleet.Instances[i.ID]; known && before.Stage != i.Stage && name != "Recovered" {
			t.Count("transitions", string(before.Stage)+" -> "+string(i.Stage))
		}
	}
}

func (t *Tally) String() string {
	var text strings.Builder
	for _, kind := range words.Keys(t.counts) {
		text.WriteString(kind + "\n")
		for _, name := range words.Keys(t.counts[kind]) {
			fmt.Fprintf(&text, "  %10d  %s\n", t.counts[kind][name], name)
		}
	}
	return text.String()
}
