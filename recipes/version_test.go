package recipes

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
)

func TestJudgeOfVersions(t *testing.T) {
	strict := &Version{OneWay: "minor", NoSkip: "minor", Refuse: []RefusedChange{{From: `^9\.`, To: "^fork", Why: "no such way"}}}
	for _, c := range []struct {
		rule           *Version
		from, to, want string
	}{
		{strict, "3.4.23", "3.4.1", "safe"},
		{strict, "3.4.23", "v3.5.0-rc.1", "one-way"},
		{strict, "3.9.1", "3.10", "one-way"},
		{strict, "3.7.2", "4.0.1", "one-way"},
		{strict, "3.4.23", "3.6.0", "go to 3.5 first"},
		{strict, "3.7.2", "4.1.0", "go to 4.0 first"},
		{strict, "3.5.0", "3.4.23", "older version"},
		{strict, "8.0.2", "fork 7.0", "one-way"},
		{strict, "9.0.2", "fork 9.0", "no such way"},
		{strict, "fork 7.0", "fork 7.0.4", "safe"},
		{strict, "", "3.4", "safe"},
		{&Version{OneWay: "major"}, "476", "480", "one-way"},
		{&Version{OneWay: "major"}, "15.4", "15.1", "safe"},
		{&Version{}, "5.0", "1.0", "safe"},
	} {
		verdict, got := c.rule.Judge(c.from, c.to), "safe"
		if verdict.OneWay {
			got = "one-way"
		}
		if verdict.Refusal != "" {
			got = verdict.Refusal
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%s to %s: got %q, want %q", c.from, c.to, got, c.want)
		}
	}
}

func TestTheWayBackFromAOneWayChangeIsRefused(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 4))
	draw := func() string { return fmt.Sprintf("%d.%d.%d", random.IntN(3), random.IntN(3), random.IntN(3)) }
	for range 2000 {
		rule, from, to := &Version{OneWay: versionParts[random.IntN(3)]}, draw(), draw()
		if there, back := rule.Judge(from, to), rule.Judge(to, from); there.OneWay != (back.Refusal != "") {
			t.Fatalf("by %s, %s to %s is %+v, and the way back %+v", rule.OneWay, from, to, there, back)
		}
	}
}

func TestTheVersionRulesOfBuiltinRecipes(t *testing.T) {
	for _, c := range []struct {
		recipe, from, to string
		refused, oneWay  bool
	}{
		{recipe: "etcd", from: "3.5.16", to: "3.5.9"},
		{recipe: "etcd", from: "3.5.2", to: "3.6.0", refused: true},
		{recipe: "etcd", from: "3.5.25", to: "3.6.0", refused: true},
		{recipe: "etcd", from: "3.5.26", to: "3.6.0", oneWay: true},
		{recipe: "zookeeper", from: "3.5.10", to: "3.6.4"},
		{recipe: "zookeeper", from: "3.5.10", to: "3.8.4", refused: true},
		{recipe: "zookeeper", from: "3.9.6", to: "3.10.0"},
	} {
		recipe, err := Load(c.recipe, "")
		if err != nil {
			t.Fatal(err)
		}
		verdict := recipe.Version.Judge(c.from, c.to)
		if refused := verdict.Refusal != ""; refused != c.refused || verdict.OneWay != c.oneWay {
			t.Errorf("%s from %s to %s: %+v", c.recipe, c.from, c.to, verdict)
		}
	}
}
