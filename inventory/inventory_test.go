package inventory

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/berth-cli/berth/alloc"
	"github.com/berth-cli/berth/internal/fault"
)

func load(t *testing.T, text string) (*Inventory, error) {
	file := filepath.Join(t.TempDir(), "berth.toml")
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(file)
}

const good = `
ssh = { user = "ops", sudo = false }
bands.zookeeper-client = { base = 3000, range = 50 }
hosts.Athens = { groups = ["data"], reserved = [80, "90-92"], user = "me" }
hosts.b = { groups = ["data"], root = "/srv/b/" }

[clusters.zk]
recipe = "zookeeper"
package = "dist/zk.tgz"
hosts = ["ATHENS", "@data"]
vars = { heap = 1.10, tick_time = 0x10, jvm_flags = { env = "FLAGS" } }
bands.zookeeper-client.range = 5
roles.observer = { hosts = ["@data"], count = 1 }
`

func TestLoadFillsInAndExpands(t *testing.T) {
	inv, err := load(t, good)
	if err != nil {
		t.Fatal(err)
	}
	zk, athens, b := inv.Clusters["zk"], inv.Host("athens"), inv.Host("B")
	got := []any{inv.State, zk.Package, zk.RunAs, zk.Roles["server"].Hosts, zk.Roles["observer"].Size(), zk.Bands["zookeeper-client"], zk.Bands["zookeeper-quorum"].Base,
		zk.Vars["heap"].Text, zk.Vars["tick_time"].Text, zk.Vars["jvm_flags"].Shown(), zk.Vars["sync_limit"].Text,
		athens.User, athens.SSH, athens.Root, athens.Reserved, b.User, b.Root, b.UsesSudo()}
	want := []any{filepath.Join(inv.Dir(), "berth.db"), filepath.Join(inv.Dir(), "dist/zk.tgz"), "zookeeper", []string{"Athens", "Athens", "b"}, 1, alloc.Band{Base: 3000, Range: 5}, 2888,
		"1.10", "0x10", "(secret)", "5",
		"me", "Athens", "/opt/berth", []alloc.Span{{First: 80, Last: 80}, {First: 90, Last: 92}}, "ops", "/srv/b", false}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatal(diff)
	}
	if err := inv.Check([]string{"zk"}, nil); err == nil || !strings.Contains(err.Error(), "berth.toml:9: clusters.zk.package: cannot read") {
		t.Fatalf("the missing package: %v", err)
	}
}

// Each line with a comment has one mistake, which the comment describes.
const bad = `root = "/etc" # root: "/etc" belongs to the system
stat = "x" # stat: unknown key; did you mean "state"?
note = """
[not.a.table]
"""
[ssh]
sudo = "yes" # ssh.sudo: expected true or false, found text in quotes
[hosts.athens]
ssh = "-oProxyCommand=x" # hosts.athens.ssh: "-oProxyCommand=x" is not [user@]name[:port]
address = "10.0.0.1:22" # hosts.athens.address: "10.0.0.1:22" is not an IP address
host_key = "md5" # hosts.athens.host_key: expected a fingerprint
reserved = [
  1,
  "9-3", # hosts.athens.reserved.1: "9-3" is not a number
]
[hosts."a b"] # hosts.a b: "a b" is not safe in a path
[bands.zookeeper-client] # bands.zookeeper-client: the band runs past port 65535
base = 65500
[bands.zookeeper-qourum] # did you mean "zookeeper-quorum"?
[clusters.zk]
recipe = "zookeeper"
package = "nowhere.tgz" # clusters.zk.package: cannot read
hosts = ["athen"] # clusters.zk.hosts.0: unknown host or group "athen"; did you mean "athens"?
vars.haep = "1g" # clusters.zk.vars.haep: the recipe zookeeper has no such var; did you mean "heap"?
vars.heap = ["1g"] # clusters.zk.vars.heap: expected a single value, found a list
vars.jvm_flags = { env = "A", file = "b" } # a secret takes one of
uses = ["x"] # clusters.zk.uses: expected a table, found a list
files."../x" = "berth.toml" # "../x" is outside the instance
roles.observers.hosts = ["athens"] # did you mean "observer"?
files."conf/hooks.sh/x" = "berth.toml" # cannot both be files
vars.tick_time = { env = "" } # this table says nothing
run_as = "a;b" # "a;b" is not a user name
supervisor = "runit" # expected "systemd"
[clusters.even]
recipe = "etcd"
uses.db = "zkk" # did you mean "zk"?
hosts = ["athens", "athens"] # needs an odd number
[clusters."..y"] # "..y" is not safe in a path
recipe = "zookeper" # did you mean "zookeeper"?
count = 1.5 # expected a whole number, found a fraction
`

func TestAllMistakesComeInOneRun(t *testing.T) {
	_, err := load(t, bad)
	if fault.CodeOf(err) != fault.Refused {
		t.Fatalf("got %v", err)
	}
	reported, expected := strings.Split(err.Error(), "\n")[1:], 0
	for n, line := range strings.Split(strings.Replace(bad, `note = """`, `note = """ # note: unknown key`, 1), "\n") {
		if _, want, ok := strings.Cut(line, " # "); ok {
			if expected >= len(reported) || !strings.Contains(reported[expected], "berth.toml:"+strconv.Itoa(n+1)+": ") || !strings.Contains(reported[expected], want) {
				t.Fatalf("line %d: want %q in:\n%v", n+1, want, err)
			}
			expected++
		}
	}
	if len(reported) != expected {
		t.Fatalf("too many:\n%v", err)
	}
}

func TestLimitsAndSyntax(t *testing.T) {
	for text, want := range map[string]string{
		"a = " + strings.Repeat("[", 1e6):         "nested deeper",
		"a = " + strings.Repeat("{a=", 1e6):       "nested deeper",
		"[" + strings.Repeat("a.", 1e6) + "a]":    "nested deeper",
		strings.Repeat("#", 17<<20):               "larger than the limit",
		"\n\nroot = 'a'\nroot = 'b'":              "berth.toml:4: ",
		"root = \"a\\u0000\"":                     "NUL",
		"\xff\xfe\x00\x00":                        "UTF-32",
		"hosts.a = {}\nhosts.A = {}":              "any letter case",
		"root = '/opt/../etc/x'":                  "belongs to the system",
		"[clusters.x]\nrecipe = 'nginx'\nhosts=1": "expected a list",
		"[clusters.x]\npackage = ''":              "berth.toml:2: clusters.x.package: this is empty",
	} {
		if _, err := load(t, text); fault.CodeOf(err) != fault.Refused || !strings.Contains(err.Error(), want) {
			t.Errorf("%.30q: got %.200v, want %q", text, err, want)
		}
	}
}

func FuzzParseNeverPanics(f *testing.F) {
	for _, seed := range []string{good, bad, "[[hosts]]", "clusters.x = 1", "hosts.a = 1", "[", "a.", `"`, "a = {", "a = '''", "[[a]]\n[a.b]\n[[a.c]]"} {
		f.Add(seed)
	}
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, text string) {
		if inv, err := parse(filepath.Join(dir, "berth.toml"), text); (inv == nil) == (err == nil) || err != nil && fault.CodeOf(err) != fault.Refused {
			t.Fatalf("got %v and %v", inv, err)
		}
	})
}
