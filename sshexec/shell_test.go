//go:build linux

package sshexec

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/berth-cli/berth/testenv"
)

// The library is larger than SSH's window, so the shell greets long before it has all of it.
func TestTheFirstRequestWaitsForTheWholeLibrary(t *testing.T) {
	identity := filepath.Join(t.TempDir(), "key")
	key, err := testenv.NewKey(identity)
	if err != nil {
		t.Fatal(err)
	}
	host, err := testenv.NewEmbedded(key.PublicKey())
	if err != nil {
		t.Fatal(err)
	}
	defer host.Close()
	conn, err := new(Dialer).Dial(t.Context(), Target{Destination: host.Address, Identity: identity, HostKey: host.Fingerprint, Config: "/dev/null"})
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	shell, err := conn.Shell(t.Context(), false, strings.Repeat("# "+strings.Repeat("x", 1000)+"\n", 4000)+"last() { echo whole; }")
	if err != nil {
		t.Fatal(err)
	}
	defer shell.Close()
	if reply, err := shell.Call(t.Context(), "last"); err != nil || reply != (Reply{Output: "whole\n"}) {
		t.Fatalf("got %+v, %v", reply, err)
	}
}
