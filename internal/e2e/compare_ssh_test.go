//go:build linux

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/berth-cli/berth/testenv"
)

// shutOut stands for the transport where nobody gets in.
const shutOut = ""

// sshCase is a client's config against one of the servers.
type sshCase struct {
	name, server, config string
	// by is the transport that "auto" takes.
	by string
}

// sshServers each have the host keys of twoHostKeys, and take the operator's key, an RSA key and the CA's certificates.
var sshServers = map[string]string{
	"plain":    "",
	"group16":  "KexAlgorithms diffie-hellman-group16-sha512",
	"gex":      "KexAlgorithms diffie-hellman-group-exchange-sha256",
	"sntrup":   "KexAlgorithms sntrup761x25519-sha512@openssh.com",
	"sha1kex":  "KexAlgorithms diffie-hellman-group14-sha1",
	"umac":     "Ciphers aes256-ctr\nMACs umac-128-etm@openssh.com",
	"sha1keys": "PubkeyAcceptedAlgorithms ssh-rsa",
	"certs":    "AuthorizedKeysFile none\nHostCertificate /etc/ssh/rsa-cert.pub",
	"slow":     "AuthorizedKeysFile none\nAuthorizedKeysCommand /etc/ssh/lookup\nAuthorizedKeysCommandUser root",
}

// In a config, KEYS is the folder of the keys, and PLAIN the address of that server.
var sshCases = []sshCase{
	{"the defaults", "plain", "", "builtin"},
	{"another user", "plain", "User nobody", shutOut},
	{"forwarding and a terminal", "plain", "ForwardAgent yes\nRequestTTY force\nLocalForward 1 x:1\nCompression yes", "builtin"},
	{"Debian's GSSAPI with no ticket", "plain", "GSSAPIAuthentication yes", "builtin"},

	{"only group16", "group16", "", "builtin"},
	{"only group exchange", "gex", "", "builtin"},
	{"only sntrup761", "sntrup", "", "openssh"},
	{"only umac", "umac", "", "openssh"},
	{"only SHA-1", "sha1kex", "", shutOut},
	{"only SHA-1, allowed", "sha1kex", "KexAlgorithms +diffie-hellman-group14-sha1", "builtin"},
	{"the client's KexAlgorithms", "group16", "KexAlgorithms curve25519-sha256", shutOut},
	{"the client's only exchange", "plain", "KexAlgorithms sntrup761x25519-sha512@openssh.com", "openssh"},
	{"the client's Ciphers", "umac", "Ciphers chacha20-poly1305@openssh.com", shutOut},
	{"the client's MACs", "plain", "Ciphers aes128-ctr\nMACs hmac-md5", shutOut},

	{"a revoked key", "plain", "RevokedHostKeys KEYS/plain.pub", shutOut},
	{"another's revoked key", "gex", "RevokedHostKeys KEYS/plain.pub", "builtin"},
	{"a key in a KRL", "plain", "RevokedHostKeys KEYS/plain.krl", shutOut},
	{"another's key in a KRL", "gex", "RevokedHostKeys KEYS/plain.krl", "builtin"},
	{"a revoked key, and no checking", "plain", "RevokedHostKeys KEYS/plain.pub\nStrictHostKeyChecking accept-new", shutOut},
	{"a list of revoked keys that is gone", "plain", "RevokedHostKeys KEYS/gone", shutOut},
	{"a revoked key behind an unshared algorithm", "sntrup", "RevokedHostKeys KEYS/sntrup.pub", shutOut},
	{"an unknown key", "plain", "UserKnownHostsFile /dev/null", shutOut},
	{"no known hosts", "plain", "UserKnownHostsFile none", shutOut},
	{"a kind of key that is not on file", "plain", "HostKeyAlgorithms ecdsa-sha2-nistp256", shutOut},
	{"an alias", "plain", "HostKeyAlias nickname\nUserKnownHostsFile KEYS/nickname", "builtin"},
	{"a short key", "plain", "HostKeyAlgorithms rsa-sha2-512\nRequiredRSASize 4096\nUserKnownHostsFile /dev/null\nStrictHostKeyChecking no", shutOut},
	{"a command for known hosts", "plain", "UserKnownHostsFile /dev/null\nKnownHostsCommand /bin/cat KEYS/known", "openssh"},
	{"a host's certificate", "certs", "UserKnownHostsFile KEYS/authority\nIdentityFile KEYS/signed", "builtin"},
	{"a revoked authority", "certs", "UserKnownHostsFile KEYS/authority\nIdentityFile KEYS/signed\nRevokedHostKeys KEYS/ca.pub", shutOut},
	{"an authority's algorithm", "certs", "UserKnownHostsFile KEYS/authority\nIdentityFile KEYS/signed\nCASignatureAlgorithms ssh-ed25519", shutOut},

	{"a variable in IdentityFile", "plain", "IdentityFile ${KEY_FOLDER}/rsa", "builtin"},
	{"a token in IdentityFile", "plain", "IdentityFile KEYS/%r.key", "builtin"},
	{"keys turned off", "plain", "PubkeyAuthentication no", shutOut},
	{"keys not preferred", "plain", "PreferredAuthentications password", shutOut},
	{"a kind of key left out", "plain", "PubkeyAcceptedAlgorithms rsa-sha2-512", shutOut},
	{"signing with SHA-1", "sha1keys", "IdentityFile KEYS/rsa", shutOut},
	{"signing with SHA-1, allowed", "sha1keys", "IdentityFile KEYS/rsa\nPubkeyAcceptedAlgorithms ssh-rsa", "builtin"},
	{"a certificate whose key is in the agent", "certs", "UserKnownHostsFile KEYS/authority\nIdentityAgent KEYS/agent\nCertificateFile KEYS/held.cert", "builtin"},
	{"no certificate", "certs", "UserKnownHostsFile KEYS/authority\nIdentityAgent KEYS/agent", shutOut},
	{"a key that is bound to its host", "plain", "IdentityFile KEYS/gone\nIdentityAgent KEYS/bound", "openssh"},
	{"a slow lookup of keys", "slow", "ConnectTimeout 2", "builtin"},

	{"a token in ProxyJump", "gex", "ProxyJump %r@PLAIN", "builtin"},
	{"OpenSSH behind a jump host", "sntrup", "ProxyJump PLAIN", "openssh"},
	{"a jump host that needs OpenSSH", "gex", "ProxyJump SNTRUP", "builtin"},
	{"an address to bind", "plain", "BindAddress 10.77.0.1", "openssh"},
	{"an address that cannot be bound", "plain", "BindAddress 10.77.9.9", shutOut},
	{"a control master", "plain", "ControlMaster auto\nControlPath KEYS/%C", "openssh"},
}

// agent starts an ssh-agent, and gives the variable that names it.
func (w *world) agent(socket string) string {
	w.t.Helper()
	agent := w.program("ssh-agent", "-D", "-a", socket)
	w.must(agent.Start())
	w.t.Cleanup(func() { _ = agent.Process.Kill(); _ = agent.Wait() })
	w.eventually("the agent listens", func() bool { _, err := os.Stat(socket); return err == nil })
	return "SSH_AUTH_SOCK=" + socket
}

// shortFolder is for sockets, whose names cannot be long.
func (w *world) shortFolder() string {
	folder, err := os.MkdirTemp(scratch, "")
	w.must(err)
	return folder
}

func (w *world) addSSHServers(keys string) {
	w.local(`cd %s; ssh-keygen -qN '' -t ecdsa -f ca; ssh-keygen -qN '' -t rsa -b 2048 -f rsa; cp rsa ops.key
		for key in signed held; do ssh-keygen -qN '' -t ed25519 -f $key; ssh-keygen -qs ca -I me -n ops $key.pub; done
		mv held-cert.pub held.cert; echo "@cert-authority * $(cat ca.pub)" >authority`, keys)
	setup := twoHostKeys.Setup + fmt.Sprintf(`
		cat %s/rsa.pub >>/home/ops/.ssh/authorized_keys; cp %[1]s/ca.pub /etc/ssh/
		ssh-keygen -qs %[1]s/ca -h -I host -n "$(hostname -I | cut -d ' ' -f 1)" /etc/ssh/rsa.pub
		printf '#!/bin/sh\nsleep 3; cat /home/ops/.ssh/authorized_keys\n' >/etc/ssh/lookup; chmod +x /etc/ssh/lookup`, keys)
	for name, sshd := range sshServers {
		w.addHosts(testenv.HostOptions{SSHD: twoHostKeys.SSHD + "\nTrustedUserCAKeys /etc/ssh/ca.pub\n" + sshd, Setup: setup}, name)
		w.must(os.WriteFile(filepath.Join(keys, name+".pub"), []byte(w.sh(name, "cat /etc/ssh/ssh_host_ed25519_key.pub")+"\n"), 0o600))
	}
	w.local(`cd %s; ssh-keygen -qkf plain.krl plain.pub; cp %s known; echo "nickname $(cat plain.pub)" >nickname`, keys, w.sshPath("known_hosts"))
	w.local("export %s; ssh-add -q %s/held", w.agent(keys+"/agent"), keys)
	w.local("export %s; ssh-add -q -H %s/known -h %s %[2]s/rsa", w.agent(keys+"/bound"), keys, w.hosts["plain"].Address)
}

func TestBerthGetsInExactlyWhereSSHDoes(t *testing.T) {
	w := onRealHosts(t)
	keys := w.shortFolder()
	w.addSSHServers(keys)
	w.env = []string{"KEY_FOLDER=" + keys}
	fill := strings.NewReplacer("KEYS", keys, "PLAIN", w.hosts["plain"].Address, "SNTRUP", w.hosts["sntrup"].Address)
	for _, c := range sshCases {
		t.Run(c.name, func(t *testing.T) {
			defer func(outer testing.TB) { w.t = outer }(w.t)
			w.t = t
			address, config := w.hosts[c.server].Address, fill.Replace(c.config)
			if !strings.Contains(config, "IdentityFile") {
				config += "\nIdentityFile " + w.sshPath("id_ed25519")
			}
			w.sshFile("config", "Host %s\n%s\nHost !%[1]s *\nIdentityFile %[3]s\nHost *\nUser ops\nUpdateHostKeys no\nUserKnownHostsFile %s/known\n",
				address, config, w.sshPath("id_ed25519"), keys)
			said, err := w.program("ssh", "-F", w.sshPath("config"), "-o", "BatchMode=yes", address, "sudo", "true").CombinedOutput()
			if (err == nil) != (c.by != shutOut) {
				t.Fatalf("ssh itself ended with %v: %s", err, said)
			}
			w.names = []string{c.server}
			equal(t, "by auto", w.getsInBy("auto"), c.by)
			equal(t, "gets in by openssh", w.getsInBy("openssh") != shutOut, c.by != shutOut)
			if c.by != "openssh" && !strings.Contains(config, "BindAddress") && !strings.Contains(c.config, "SNTRUP") {
				equal(t, "by builtin", w.getsInBy("builtin"), c.by)
			}
		})
	}
}

// getsInBy gives the transport by which the world's one host is reached.
func (w *world) getsInBy(transport string) string {
	w.t.Helper()
	w.transport = transport
	run := w.spawn(append(w.reaches(), "--json")...).exitsWithOneOf(0, 1)
	report := decode[struct{ Logins []struct{ Transport string } }](run)
	if len(report.Logins) == 0 {
		w.t.Log(run.output())
		return shutOut
	}
	return report.Logins[0].Transport
}
