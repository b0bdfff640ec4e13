package sshexec

import (
	"fmt"
)

// account is where a password is wanted.
type account struct {
	Endpoint
	// kind is "SSH" or "sudo".
	kind string
	name string
	// isHop marks a jump host, which shares its password with no other.
	isHop bool
}

func (r *route) account(kind string) account {
	return account{Endpoint: r.Endpoint, kind: kind, name: r.alias, isHop: r.depth > 0}
}

func (a account) id() string { return fmt.Sprintf("%s %s@%s %s", a.kind, a.User, a.address(), a.name) }

// noteKeyedLogin is for a login that has needed no password.
func (d *Dialer) noteKeyedLogin(r *route) {
	_, _ = d.keyed.get(r.account("SSH").id(), func() (bool, error) { return true, nil })
}

// isKeyed reports a host that has let berth in without a password. If it refuses the key later, it is most likely
// still booting, and a question would halt a run that nobody watches.
func (d *Dialer) isKeyed(r *route) bool { return d.keyed.has(r.account("SSH").id()) }

// password gives a password only to the hosts that its question named. The first try on a host takes the one that
// the operator gave for every host, if any. A later try asks anew, for that host alone.
func (d *Dialer) password(a account, earlierTries int) (string, error) {
	own := a.id()
	if earlierTries > 0 {
		d.passwords.forget(own)
	}
	if earlierTries == 0 && !a.isHop && !d.passwords.has(own) {
		shared, err := d.passwords.get(a.kind+" "+a.User, func() (string, error) {
			const prompt = "%s password for %s on %s and all other hosts (or Enter, to be asked for each): "
			return d.secret(fmt.Sprintf(prompt, a.kind, a.User, a.name))
		})
		if shared != "" || err != nil {
			return shared, err
		}
	}
	return d.passwords.get(own, func() (string, error) {
		return d.secret(fmt.Sprintf("%s password for %s on %s alone: ", a.kind, a.User, a.name))
	})
}

func (d *Dialer) secret(prompt string) (string, error) {
	d.asking.Lock()
	defer d.asking.Unlock()
	return d.Prompter.Secret(prompt)
}

func (d *Dialer) confirm(question string) bool {
	d.asking.Lock()
	defer d.asking.Unlock()
	yes, _ := d.Prompter.Confirm(question) // one that cannot be answered is a no
	return yes
}
