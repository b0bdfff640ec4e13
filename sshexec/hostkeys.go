package sshexec

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	hostdb "github.com/skeema/knownhosts"
	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/berth-cli/berth/internal/fault"
)

// hostKeyFiles is a set of known_hosts files, and the keys accepted since they were read.
type hostKeyFiles struct {
	db       *hostdb.HostKeyDB
	mu       sync.Mutex
	accepted map[string]ssh.PublicKey
}

// verifier decides whether one server is who it should be.
type verifier struct {
	*login
	name  string // host:port as known_hosts has it
	files []string
	known *hostKeyFiles
	first ssh.PublicKey
}

// anywhere stands in for the peer's address, which a jump host hides and ssh ignores too.
var anywhere = &net.TCPAddr{IP: net.IPv4zero}

func (l *login) verifier() (*verifier, error) {
	r := l.route
	v := &verifier{login: l, name: strings.ToLower(r.address())}
	if r.target.HostKey != "" {
		return v, nil
	}
	if alias := r.options.get("hostkeyalias"); alias != "" {
		v.name = net.JoinHostPort(alias, "22")
	}
	v.files = append(r.knownHostsFiles(), r.paths("globalknownhostsfile", "/etc/ssh/ssh_known_hosts")...)
	var err error
	v.known, err = l.dialer.hostKeys.get(strings.Join(v.files, "\n"), func() (*hostKeyFiles, error) { return l.dialer.readHostKeys(v.files) })
	return v, err
}

func (r *route) knownHostsFiles() []string {
	if r.target.KnownHosts != "" {
		return []string{r.target.KnownHosts}
	}
	return r.paths("userknownhostsfile", "~/.ssh/known_hosts ~/.ssh/known_hosts2")
}

func (r *route) paths(keyword, otherwise string) []string {
	if len(r.options[keyword]) == 0 {
		return splitPaths(otherwise)
	}
	return splitPaths(r.expandPath(cmp.Or(r.options.get(keyword), os.DevNull)))
}

// splitPaths parts a list that ssh prints unquoted. A word that starts no path continues one with a space in it.
func splitPaths(list string) []string {
	var paths []string
	for word := range strings.FieldsSeq(list) {
		if rest, ok := strings.CutPrefix(word, "~/"); ok {
			word = filepath.Join(home(), rest)
		}
		if len(paths) == 0 || filepath.IsAbs(word) {
			paths = append(paths, word)
		} else {
			paths[len(paths)-1] += " " + word
		}
	}
	return paths
}

// readHostKeys warns of bad lines, which the library passes over in silence, and leaves out a file that has no others, which it would refuse.
func (d *Dialer) readHostKeys(files []string) (*hostKeyFiles, error) {
	var usable []string
	for _, file := range files {
		data, err := os.ReadFile(file)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, fault.Refuse("cannot read the known hosts: %w", err)
		}
		for n, line := range bytes.Split(data, []byte("\n")) {
			// The parser takes no comment of several words.
			words := bytes.Fields(line)
			if _, _, _, _, _, err := ssh.ParseKnownHosts(bytes.Join(words[:min(len(words), 4)], []byte(" "))); err == nil {
				usable = append(usable, file)
			} else if len(words) > 0 && words[0][0] != '#' {
				d.warn("%s:%d is malformed, and is ignored", file, n+1)
			}
		}
	}
	db, err := hostdb.NewDB(slices.Compact(usable)...)
	return &hostKeyFiles{db: db, accepted: map[string]ssh.PublicKey{}}, err
}

// algorithms puts the kinds of key on file first, since the server shows only the first kind that both sides have.
func (v *verifier) algorithms() []string {
	var kinds []string
	if v.known != nil {
		kinds = v.known.db.HostKeyAlgorithms(v.name)
		if slices.ContainsFunc(v.known.db.HostKeys(v.name), func(key hostdb.PublicKey) bool { return key.Cert }) {
			// An authority's own kind says nothing of the keys that it signs.
			kinds = append([]string{ssh.CertAlgoED25519v01, ssh.CertAlgoECDSA256v01, ssh.CertAlgoECDSA384v01,
				ssh.CertAlgoECDSA521v01, ssh.CertAlgoRSASHA512v01, ssh.CertAlgoRSASHA256v01}, kinds...)
		}
	}
	allowed := v.route.options.hostKeyKinds()
	kinds = slices.DeleteFunc(kinds, func(kind string) bool { return !slices.Contains(allowed, kind) })
	return append(kinds, v.route.kindsToTry()...)
}

// kindsToTry leaves out the kinds of key that the host has shown, and that were not the pinned one.
func (r *route) kindsToTry() []string {
	return slices.DeleteFunc(r.options.plainKinds(), func(kind string) bool {
		if strings.HasPrefix(kind, "rsa-") {
			kind = ssh.KeyAlgoRSA
		}
		return slices.ContainsFunc(r.shown, func(shown string) bool { return strings.HasPrefix(shown, kind+" ") })
	})
}

func (v *verifier) check(_ string, _ net.Addr, key ssh.PublicKey) error {
	if v.trusted {
		return v.checkUnchanged(key)
	}
	v.greeted = true
	v.clock.Reset(loginLimit)
	err := v.checkFirst(key)
	v.trusted, v.first = err == nil, key
	return err
}

// checkUnchanged serves each later key exchange of a connection.
func (v *verifier) checkUnchanged(key ssh.PublicKey) error {
	if sameKey(key, v.first) {
		return nil
	}
	return v.changed(key, nil)
}

func (v *verifier) checkFirst(key ssh.PublicKey) (err error) {
	if err := v.route.checkRevoked(key); err != nil {
		return err
	}
	if v.route.options.isTooShort(key) {
		return fault.Fail("the host key of %s is %w: it is shorter than RequiredRSASize", v.route.address(), errDenied).
			WithHint("give the host a longer key")
	}
	if pin := v.route.pin(); pin != "" {
		return v.checkPin(pin, key)
	}
	err = v.known.db.HostKeyCallback()(v.name, anywhere, key)
	if cert, ok := key.(*ssh.Certificate); ok && (err != nil || !v.route.options.trustsSignatureOf(cert)) {
		key = cert.Key
		err = v.known.db.HostKeyCallback()(v.name, anywhere, key)
	}
	var mismatch *knownhosts.KeyError
	switch {
	case err == nil:
		return nil
	case !errors.As(err, &mismatch):
		return fault.Fail("the host key of %s is %w: %w", v.route.address(), errDenied, err)
	case slices.ContainsFunc(v.known.db.HostKeys(v.name), func(key hostdb.PublicKey) bool { return !key.Cert }):
		return v.changed(key, mismatch.Want)
	}
	v.paused(func() { err = v.unknown(key) })
	return err
}

// errOtherKind asks for another connection: a pin does not say which of the server's keys it is of.
var errOtherKind = errors.New("the pin may be of another kind of key")

func (v *verifier) checkPin(pin string, key ssh.PublicKey) error {
	if ssh.FingerprintSHA256(key) == pin {
		return nil
	}
	return v.route.missedPin(key.Type() + " " + ssh.FingerprintSHA256(key))
}

func (r *route) pin() string { return strings.TrimSuffix(r.target.HostKey, "=") }

// missedPin notes a key that is not the pinned one, as its kind and its fingerprint.
func (r *route) missedPin(shown string) error {
	before := len(r.kindsToTry())
	r.shown = append(r.shown, shown)
	if left := len(r.kindsToTry()); left > 0 && left < before {
		return errOtherKind
	}
	return r.wrongPin()
}

func (r *route) wrongPin() error {
	return fault.Fail("the host key of %s is %w: the inventory pins %s, and the host shows %s", r.address(), errDenied, r.target.HostKey, strings.Join(r.shown, " and ")).
		WithHint("if the host was reinstalled, check its new key there with `ssh-keygen -l`, and update host_key")
}

func (v *verifier) changed(key ssh.PublicKey, want []knownhosts.KnownKey) error {
	var onFile strings.Builder
	for _, known := range want {
		fmt.Fprintf(&onFile, "\n  %s:%d has %s %s", known.Filename, known.Line, known.Key.Type(), ssh.FingerprintSHA256(known.Key))
	}
	return fault.Fail("the host key of %s has changed, and is %w\n  the host shows %s %s%s", v.route.address(), errDenied, key.Type(), ssh.FingerprintSHA256(key), onFile.String()).
		WithHint("someone may be intercepting the connection. If the host was reinstalled, run `ssh-keygen -R '%s'`", knownhosts.Normalize(v.name))
}

func (v *verifier) unknown(key ssh.PublicKey) error {
	v.known.mu.Lock()
	defer v.known.mu.Unlock()
	if earlier, ok := v.known.accepted[v.name]; ok {
		if sameKey(earlier, key) {
			return nil
		}
		return v.changed(key, nil)
	}
	shown, policy := key.Type()+" "+ssh.FingerprintSHA256(key), v.route.options.get("stricthostkeychecking")
	accept := policy == "accept-new" || v.route.options.off("stricthostkeychecking")
	if !accept && v.dialer.Prompter != nil && !v.route.options.on("stricthostkeychecking") && !v.route.options.on("batchmode") {
		accept = v.dialer.confirm(fmt.Sprintf("%s is not a known host. Its key is %s. Trust it?", v.route.address(), shown))
	}
	if !accept {
		return fault.Fail("the host key of %s is unknown, and is %w: %s", v.route.address(), errDenied, shown).
			WithHint("check the fingerprint; then set host_key = %q for this host, or add the key to %s", ssh.FingerprintSHA256(key), v.files[0])
	}
	v.known.accepted[v.name] = key
	if err := v.remember(key); err != nil {
		v.dialer.warn("cannot save the key of %s: %v", v.route.address(), err)
	}
	return nil
}

func (v *verifier) remember(key ssh.PublicKey) error {
	name := knownhosts.Normalize(v.name)
	if v.route.options.get("hashknownhosts") == "yes" {
		name = knownhosts.HashHostname(name)
	}
	line := name + " " + string(ssh.MarshalAuthorizedKey(key))
	if old, _ := os.ReadFile(v.files[0]); len(old) > 0 && !bytes.HasSuffix(old, []byte("\n")) {
		line = "\n" + line
	}
	if err := os.MkdirAll(filepath.Dir(v.files[0]), 0o700); err != nil {
		return err
	}
	file, err := os.OpenFile(v.files[0], os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	_, err = file.WriteString(line)
	return errors.Join(err, file.Close())
}
