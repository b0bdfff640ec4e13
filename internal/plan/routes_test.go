package plan

import (
	"testing"

	"github.com/berth-cli/berth/internal/facts"
)

func TestWhichRoutesAreBlocked(t *testing.T) {
	peer := Route{From: "a", To: "b", Address: "b.example", Ports: []int{1, 2}}
	voter, serving := peer, peer
	voter.vital = true
	serving.listening = []int{1}
	own := serving
	own.To = "a"
	for name, test := range map[string]struct {
		route         Route
		first, second facts.Dialed
		want          string
	}{
		"open":                       {voter, facts.Connected, facts.Connected, ""},
		"nothing listens yet":        {voter, facts.Refused, facts.Refused, ""},
		"the host cannot tell":       {voter, facts.Unclear, "", ""},
		"one port of a voter":        {voter, facts.Refused, facts.Silent, "warning 2"},
		"every port of a voter":      {voter, facts.NoRoute, facts.Silent, "error 1-2"},
		"every port of another":      {peer, facts.UnknownName, facts.UnknownName, "warning 1-2"},
		"refused where one listens":  {serving, facts.Refused, facts.Refused, "warning 1"},
		"refused by one's own name":  {own, facts.Refused, facts.Refused, ""},
		"no answer at one's address": {own, facts.Silent, facts.Connected, "warning 1"},
	} {
		found, isBlocked := test.route.blockage(map[facts.Endpoint]facts.Dialed{
			{Address: "b.example", Port: 1}: test.first,
			{Address: "b.example", Port: 2}: test.second,
		})
		got := ""
		if isBlocked {
			got = found.level + " " + found.ports
		}
		if got != test.want {
			t.Errorf("%s: got %q, want %q", name, got, test.want)
		}
	}
}
