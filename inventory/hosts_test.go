package inventory

import (
	"fmt"
	"strings"
	"testing"
)

func TestBindHasOneSpelling(t *testing.T) {
	for written, want := range map[string]string{
		"10.0.0.11": "10.0.0.11", "::ffff:10.0.0.11": "10.0.0.11", "[FD00:0::1]": "fd00::1", "0.0.0.0": "", "::": "", "": "",
	} {
		inv, err := load(t, fmt.Sprintf("hosts.a.bind = %q", written))
		if err != nil {
			t.Fatal(err)
		}
		if got := inv.Host("a").Bind; got != want {
			t.Errorf("%q became %q, want %q", written, got, want)
		}
	}
}

func TestBindIsAnIPAddress(t *testing.T) {
	for _, written := range []string{"eth0", "db.example", "10.0.0.11:80", "10.0.0.0/24", "fe80::1%eth0"} {
		_, err := load(t, fmt.Sprintf("hosts.a.bind = %q", written))
		if err == nil || !strings.Contains(err.Error(), ":1: hosts.a.bind: ") {
			t.Errorf("%q gave %v", written, err)
		}
	}
}
