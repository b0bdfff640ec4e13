package sshexec

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/berth-cli/berth/internal/fault"
)

// sshArgs builds a command line for ssh.
// Of two values for one keyword ssh takes the first, and these before any file's.
type sshArgs struct {
	route *route
	list  []string
}

func (a *sshArgs) add(args ...string) { a.list = append(a.list, args...) }

func (a *sshArgs) set(keyword, value string) { a.add("-o", keyword+"="+value) }

// override passes over a keyword that ssh -G did not print, since this ssh may not know it.
func (a *sshArgs) override(keyword, value string) {
	if len(a.route.options[strings.ToLower(keyword)]) > 0 {
		a.set(keyword, value)
	}
}

// masterArgs are those of an ssh that logs in, and does nothing more than serve a socket.
func (d *Dialer) masterArgs(r *route, socket string, via *Conn) ([]string, error) {
	a := &sshArgs{route: r}
	a.add("-N", "-T", "-a", "-x", "-S", literal(socket))
	a.set("ControlMaster", "yes")
	a.set("ControlPersist", "no")
	a.set("ClearAllForwardings", "yes")
	a.set("Tunnel", "no")
	a.set("PermitLocalCommand", "no")
	a.set("LogLevel", "INFO")
	a.override("RemoteCommand", "none")
	a.override("ForkAfterAuthentication", "no")
	a.override("ChannelTimeout", "none")
	a.set("ConnectTimeout", fmt.Sprint(int(r.timeout().Seconds())))
	// Their product also bounds each wait in the login, such as for a second factor.
	const aliveInterval = 15 * time.Second
	a.set("ServerAliveInterval", fmt.Sprint(int(aliveInterval.Seconds())))
	a.set("ServerAliveCountMax", fmt.Sprint(int(loginLimit/aliveInterval)))
	if d.Prompter == nil && !hasAskpass() {
		a.set("BatchMode", "yes") // or it would send empty passwords
	}
	if d.isKeyed(r) {
		a.set("PasswordAuthentication", "no")
	}
	a.identities()
	a.proxy(via)
	if err := a.trust(); err != nil {
		return nil, err
	}
	return append(a.list, r.sshArgs...), nil
}

func (a *sshArgs) identities() {
	r := a.route
	if r.target.Identity == "" && !homeIsMoved() {
		return
	}
	// To name one would hide the defaults, so all are named.
	for _, file := range r.identityFiles() {
		if _, err := os.Stat(file); err == nil || file == r.target.Identity {
			a.set("IdentityFile", quotePaths(file))
		}
	}
	for _, file := range r.certificateFiles() {
		a.set("CertificateFile", quotePaths(file))
	}
}

// proxy has every host behind a jump host share berth's one connection to it.
func (a *sshArgs) proxy(via *Conn) {
	switch {
	case via != nil:
		a.set("ProxyCommand", literal(via.carrier.(*openSSH).forwardLine(a.route.address())))
		a.set("ProxyUseFdpass", "no")
	case a.route.options.get("proxyjump") != "":
		a.set("ProxyJump", "none")
	}
}

func (a *sshArgs) trust() error {
	r := a.route
	if file := r.options.get("revokedhostkeys"); file != "" {
		a.set("RevokedHostKeys", quote(r.expandPath(file)))
	}
	if r.pin() != "" {
		return a.pin()
	}
	if r.options.off("stricthostkeychecking") {
		a.set("StrictHostKeyChecking", "accept-new") // a changed key is always refused
	}
	if r.target.KnownHosts != "" || homeIsMoved() {
		a.set("UserKnownHostsFile", quotePaths(r.knownHostsFiles()...))
	}
	return nil
}

// shownKey starts the line by which pinScript tells of the host's key.
const shownKey = "berth-host-key"

// pinScript is given the kind, fingerprint, host and key, and the pin. It vouches for a key that has the pin.
const pinScript = `echo "` + shownKey + ` $1 $2" >&2; [ "$2" != "$5" ] || echo "$3 $1 $4"`

// pin leaves ssh no other source of trust than the pin.
func (a *sshArgs) pin() error {
	r := a.route
	if !r.options.isFromOpenSSH85() {
		return fault.Refuse("host_key needs OpenSSH 8.5 or later").
			WithHint(`put the key in known_hosts and leave out host_key, or set transport = "builtin"`)
	}
	if len(r.kindsToTry()) == 0 {
		return r.wrongPin()
	}
	a.set("KnownHostsCommand", fmt.Sprintf("/bin/sh -c '%s' sh %%t %%f %%H %%K %s", pinScript, quote(r.pin())))
	a.set("HostKeyAlgorithms", strings.Join(r.kindsToTry(), ","))
	a.set("FingerprintHash", "sha256")
	a.set("StrictHostKeyChecking", "yes")
	a.set("UserKnownHostsFile", os.DevNull)
	a.set("GlobalKnownHostsFile", os.DevNull)
	a.set("CheckHostIP", "no")
	a.set("NoHostAuthenticationForLocalhost", "no")
	a.set("UpdateHostKeys", "no")
	a.set("VerifyHostKeyDNS", "no")
	a.override("GSSAPIKeyExchange", "no")
	return nil
}

// isFromOpenSSH85 goes by a keyword that came with that version.
func (o options) isFromOpenSSH85() bool { return o.get("pubkeyacceptedalgorithms") != "" }

func quote(text string) string {
	return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(text) + `"`
}

func quotePaths(paths ...string) string {
	quoted := slices.Clone(paths)
	for n, path := range paths {
		quoted[n] = quote(literal(path))
	}
	return strings.Join(quoted, " ")
}
