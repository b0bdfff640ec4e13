package state

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/inventory"
	"github.com/berth-cli/berth/recipes"
)

func freeAddress(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	return listener.Addr().String()
}

// startEtcd runs a real etcd on loopback, with its default limits.
func startEtcd(t *testing.T, scheme string, flags ...string) (address string) {
	if _, err := exec.LookPath("etcd"); err != nil && os.Getenv("CI") != "true" {
		t.Skip("LEFT OUT: etcd is not installed")
	}
	address, peer := freeAddress(t), "http://"+freeAddress(t)
	server := exec.Command("etcd", append(flags, "--data-dir", t.TempDir(), "--listen-client-urls", scheme+"://"+address, "--advertise-client-urls", scheme+"://"+address,
		"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", "default="+peer)...)
	must(t, server.Start())
	t.Cleanup(func() { _ = server.Process.Kill(); _ = server.Wait() })
	return address
}

func TestEtcdKeepsTheContract(t *testing.T) {
	address := startEtcd(t, "http")
	// Each prefix lies within the one before, and must be a state of its own all the same.
	where := "etcd://" + address
	for name, test := range contract {
		where += "/records"
		t.Run(name, func(t *testing.T) { test(t, openerOf(t, where, inventory.Etcd{})) })
	}
}

func TestEtcdRefusesAWriteAfterTheLeaseHasEnded(t *testing.T) {
	open := openerOf(t, "etcd://"+startEtcd(t, "http")+"/p", inventory.Etcd{})
	store, want := locked(t, open), NewFleet()
	must(t, store.Commit(ctx, fleetOf(1)))
	want.Apply(fleetOf(1))
	remote := store.backend.(*etcdStore)
	_, err := remote.client.Revoke(ctx, remote.held("lock").lease)
	must(t, err)
	locked(t, open)
	if err := store.Commit(ctx, fleetOf(2)); !errors.Is(err, errLockLost) {
		t.Fatalf("got %v", err)
	}
	holds(t, store, want)
}

func TestALargeWriteIsAllOrNothingWhereverItIsCut(t *testing.T) {
	address, change := startEtcd(t, "http"), fleetOf(200)
	encoded, err := change.encode()
	must(t, err)
	journal, err := json.Marshal(encoded)
	must(t, err)
	for cut := 0; ; cut++ {
		open := openerOf(t, fmt.Sprint("etcd://", address, "/", cut), inventory.Etcd{})
		store, want := locked(t, open), NewFleet()
		remote := store.backend.(*etcdStore)
		lock := remote.held("lock")
		must(t, remote.takeOver(ctx, lock))
		steps := slices.Concat(transactions(remote.puts(journalPrefix+"write", journal)), transactions(remote.puts(sealKey, []byte("whole"))), transactions(remote.recordOps(encoded)))
		if cut > len(steps) {
			return
		}
		must(t, errors.Join(remote.transact(ctx, lock, steps[:cut]...), store.Close()))
		if cut >= 2 {
			want.Apply(change)
		}
		holds(t, open(), want)
		next := Change{Meta: &Meta{Version: Version, Epoch: 999}}
		must(t, locked(t, open).Commit(ctx, next))
		want.Apply(next)
		holds(t, open(), want)
	}
}

// selfSigned writes a certificate that is the authority, the server's and the client's at once.
func selfSigned(t *testing.T) (cert, key string) {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	certBytes, errCert := x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
	keyBytes, errKey := x509.MarshalECPrivateKey(private)
	cert, key = filepath.Join(t.TempDir(), "cert"), filepath.Join(t.TempDir(), "key")
	must(t, errors.Join(errCert, errKey, os.WriteFile(cert, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certBytes}), 0o600),
		os.WriteFile(key, pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: keyBytes}), 0o600)))
	return cert, key
}

func TestEtcdWithTLSAndAUser(t *testing.T) {
	cert, key := selfSigned(t)
	where := "etcd://" + startEtcd(t, "https", "--cert-file", cert, "--key-file", key, "--trusted-ca-file", cert, "--client-cert-auth", "--bcrypt-cost", "4") + "/team"
	login := inventory.Etcd{CA: cert, Cert: cert, Key: key}
	admin := locked(t, openerOf(t, where+"/admin", login)).backend.(*etcdStore).client
	second := func(_ any, err error) error { return err }
	const readWrite = 2
	must(t, errors.Join(second(admin.UserAdd(ctx, "root", "r")), second(admin.UserGrantRole(ctx, "root", "root")), second(admin.UserAdd(ctx, "ci", "sesame")),
		second(admin.RoleAdd(ctx, "team")), second(admin.RoleGrantPermission(ctx, "team", "/team/", "/team0", readWrite)),
		second(admin.UserGrantRole(ctx, "ci", "team")), second(admin.AuthEnable(ctx))))

	login.User, login.Password = "ci", recipes.Var{Text: "wrong"}
	if _, err := Open(where, login); err == nil || !strings.Contains(err.Error(), "authentication failed") {
		t.Fatalf("a wrong password: %v", err)
	}
	login.Password.Text = "sesame"
	contract["keeps and drops records"](t, openerOf(t, where, login))
}

func TestAFullEtcdSaysSoAndCanStillBeRead(t *testing.T) {
	store := locked(t, openerOf(t, "etcd://"+startEtcd(t, "http", "--quota-backend-bytes", "1000000")+"/p", inventory.Etcd{}))
	want := NewFleet()
	must(t, store.Commit(ctx, fleetOf(1)))
	want.Apply(fleetOf(1))
	var full error
	for n := 0; full == nil; n++ {
		_, full = store.backend.(*etcdStore).client.Put(ctx, fmt.Sprint("/other/", n), strings.Repeat("x", 100_000))
	}
	err := store.Commit(ctx, fleetOf(2))
	if err == nil || !strings.Contains(err.Error(), "is full") || !strings.Contains(fault.HintOf(err), "alarm disarm") {
		t.Fatalf("got %v", err)
	}
	holds(t, store, want)
}
