package sshexec

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"
)

// unusual sets the keywords that ssh -G prints only when they are set.
const unusual = `BindAddress 127.0.0.1
BindInterface lo
CertificateFile x
ControlPath x
DynamicForward 1
HostKeyAlias x
IdentityAgent x
IgnoreUnknown x
KbdInteractiveDevices x
KnownHostsCommand /bin/true
LocalCommand true
LocalForward 2 x:1
PKCS11Provider x
PreferredAuthentications publickey
ProxyCommand true
RemoteCommand true
RemoteForward 3 x:1
RevokedHostKeys x
SendEnv X
SetEnv X=1
`

func printedFor(t *testing.T, config string) options {
	t.Helper()
	file := filepath.Join(t.TempDir(), "config")
	if err := os.WriteFile(file, []byte(config), 0o600); err != nil {
		t.Fatal(err)
	}
	printed, err := askOpenSSH(t.Context(), []string{"-F", file, "host"})
	if err != nil {
		t.Fatal(err)
	}
	return printed
}

func TestTheTableHasEveryKeywordThatSSHPrints(t *testing.T) {
	for _, config := range []string{"", unusual, "ProxyJump x"} {
		for name := range printedFor(t, config) {
			if _, known := keywords[name]; !known {
				t.Errorf("the table lacks %s", name)
			}
		}
	}
}

func TestWhatPicksOpenSSH(t *testing.T) {
	for _, test := range []struct {
		config string
		ticket bool
		want   []string
	}{
		{config: "", ticket: true},
		{config: "ControlMaster auto\nForwardAgent yes\nCiphers aes128-ctr\nPubkeyAuthentication no"},
		{config: "GSSAPIAuthentication yes"},
		{"GSSAPIAuthentication yes", true, []string{"ssh_config sets gssapiauthentication, and there is a Kerberos ticket"}},
		{"VerifyHostKeyDNS ask\nPKCS11Provider x", false, []string{"ssh_config sets pkcs11provider", "ssh_config sets verifyhostkeydns"}},
	} {
		if got := printedFor(t, test.config).unhonoured(func() bool { return test.ticket }); !slices.Equal(got, test.want) {
			t.Errorf("for %q: got %q, want %q", test.config, got, test.want)
		}
	}
}

func TestAListOfAlgorithmsInEachOfItsForms(t *testing.T) {
	for list, want := range map[string]string{
		"": "a1 a2 b", "b,a1": "a1 b", "weak": "weak", "+weak": "a1 a2 b weak", "^weak": "a1 a2 b weak", "-a*": "b", "other": "",
	} {
		got := options{"ciphers": {list}}.allowed("ciphers", []string{"a1", "a2", "b"}, []string{"weak"})
		if strings.Join(got, " ") != want {
			t.Errorf("for %q: got %q, want %q", list, got, want)
		}
	}
}

func TestAFIDOKeyOutsideTheAgentPicksOpenSSH(t *testing.T) {
	t.Setenv("SSH_AUTH_SOCK", "")
	wire := ssh.Marshal(struct{ Kind, Key, Application string }{ssh.KeyAlgoSKED25519, strings.Repeat("k", 32), "ssh:"})
	public, err := ssh.ParsePublicKey(wire)
	if err != nil {
		t.Fatal(err)
	}
	identity := filepath.Join(t.TempDir(), "id_ed25519_sk")
	if err := os.WriteFile(identity+".pub", ssh.MarshalAuthorizedKey(public), 0o600); err != nil {
		t.Fatal(err)
	}
	got := new(Dialer).needsOpenSSH(&route{options: options{"identityfile": {identity}}})
	if want := identity + " is a FIDO key that the agent does not have"; !slices.Contains(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
