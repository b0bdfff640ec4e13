package sshexec

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/kevinburke/ssh_config"

	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/names"
)

// Target is a host as the operator describes it. ssh_config fills in the rest.
type Target struct {
	// Destination is [user@]name[:port], where name may be an ssh_config alias.
	Destination string
	User        string
	Identity    string
	Jump        string
	// HostKey pins the key by its SHA256 fingerprint.
	HostKey string
	// Config and KnownHosts replace the user's own files.
	Config, KnownHosts string
}

// Endpoint is where a target turns out to be.
type Endpoint struct {
	User, Host string
	Port       int
}

func (e Endpoint) address() string { return net.JoinHostPort(e.Host, strconv.Itoa(e.Port)) }

// route is a target with its ssh_config applied.
type route struct {
	Endpoint
	target  Target
	alias   string
	options options
	// While a pin is compared with each kind of host key in turn:
	skipKinds int
	shown     []string
}

// options are ssh_config values by lower-case keyword.
type options map[string][]string

func (o options) get(keyword string) string {
	if values := o[keyword]; len(values) > 0 && values[0] != "none" {
		return values[0]
	}
	return ""
}

func (o options) off(keyword string) bool {
	return o.get(keyword) == "no" || o.get(keyword) == "false"
}

// Guess resolves a target without running any program, and so may miss what a Match block would change.
func (d *Dialer) Guess(target Target) Endpoint {
	destination, _ := names.ParseDestination(target.Destination)
	found, _ := d.readConfig(target.Config, destination.Name)
	return newRoute(target, destination, found).Endpoint
}

func (d *Dialer) resolve(ctx context.Context, target Target) (*route, error) {
	destination, err := names.ParseDestination(target.Destination)
	if err != nil {
		return nil, err
	}
	destination.User = cmp.Or(destination.User, target.User)
	asking <- struct{}{}
	found, err := askOpenSSH(ctx, target.Config, destination)
	<-asking
	if errors.Is(err, exec.ErrNotFound) {
		found, err = d.readConfig(target.Config, destination.Name)
		if found != nil {
			d.warn("OpenSSH is not installed, so berth reads ssh_config itself and may miss what a Match block would change")
		}
	}
	if err != nil {
		return nil, fault.Refuse("cannot read the SSH configuration: %w", err).WithHint("`ssh -G %s` shows the same; mend the file that it names", destination.Name)
	}
	return newRoute(target, destination, found), nil
}

func newRoute(target Target, destination names.Destination, found options) *route {
	port, _ := strconv.Atoi(found.get("port"))
	return &route{target: target, alias: destination.Name, options: found, Endpoint: Endpoint{
		User: cmp.Or(destination.User, target.User, found.get("user"), localUser().Username),
		Host: cmp.Or(strings.ReplaceAll(found.get("hostname"), "%h", destination.Name), destination.Name),
		Port: cmp.Or(destination.Port, port, 22),
	}}
}

// asking bounds the ssh processes, each of which takes several file descriptors.
var asking = make(chan struct{}, 4)

// askOpenSSH lets ssh say what it would do, which no library gets exactly right.
func askOpenSSH(ctx context.Context, config string, destination names.Destination) (options, error) {
	args := []string{"-G", "-T"}
	// ssh finds the home folder in the password file. A CI job often sets HOME instead.
	account, moved := localUser().HomeDir, home() != localUser().HomeDir
	if _, err := os.Stat(userConfig()); config == "" && moved && err == nil {
		config = userConfig()
	}
	if config != "" {
		args = append(args, "-F", config)
	}
	if destination.User != "" {
		args = append(args, "-l", destination.User)
	}
	if destination.Port != 0 {
		args = append(args, "-p", strconv.Itoa(destination.Port))
	}
	var stderr bytes.Buffer
	command := exec.CommandContext(ctx, "ssh", append(args, "--", destination.Name)...)
	command.Stderr = &stderr
	out, err := command.Output()
	if err != nil {
		return nil, fmt.Errorf("%s (%w)", strings.TrimSpace(stderr.String()), err)
	}
	found := options{}
	for line := range strings.Lines(string(out)) {
		keyword, value, _ := strings.Cut(strings.TrimSpace(line), " ")
		if moved && keyword == "userknownhostsfile" && value == account+"/.ssh/known_hosts "+account+"/.ssh/known_hosts2" {
			continue
		}
		found[keyword] = append(found[keyword], value)
	}
	return found, nil
}

// readConfig gives nil where there is no file.
func (d *Dialer) readConfig(file, alias string) (options, error) {
	config, err := d.configs.get(file, func() (*ssh_config.Config, error) {
		data, err := os.ReadFile(cmp.Or(file, userConfig()))
		if errors.Is(err, fs.ErrNotExist) && file == "" {
			return &ssh_config.Config{}, nil
		} else if err != nil {
			return nil, err
		}
		return ssh_config.DecodeBytes(data)
	})
	if err != nil || len(config.Hosts) == 0 {
		return nil, err
	}
	found := options{}
	for _, keyword := range strings.Fields(`hostname port user identityfile identitiesonly identityagent certificatefile proxyjump
		proxycommand hostkeyalias userknownhostsfile globalknownhostsfile stricthostkeychecking hashknownhosts connecttimeout`) {
		if found[keyword], err = config.GetAll(alias, keyword); err != nil {
			return nil, err
		}
	}
	return found, nil
}

// expand fills in ~ and the % tokens of ssh_config.
func (r *route) expand(text string) string {
	if rest, ok := strings.CutPrefix(text, "~/"); ok {
		text = filepath.Join(home(), rest)
	}
	local, _ := os.Hostname()
	return strings.NewReplacer("%%", "%", "%h", r.Host, "%n", r.alias, "%p", strconv.Itoa(r.Port), "%r", r.User, "%d", home(),
		"%u", localUser().Username, "%i", localUser().Uid, "%l", local, "%k", cmp.Or(r.options.get("hostkeyalias"), r.alias)).Replace(text)
}

func (r *route) timeout() time.Duration {
	seconds, _ := strconv.Atoi(r.options.get("connecttimeout"))
	return time.Duration(cmp.Or(seconds, 15)) * time.Second
}

func userConfig() string { return filepath.Join(home(), ".ssh", "config") }

func home() string {
	dir, _ := os.UserHomeDir()
	return cmp.Or(dir, localUser().HomeDir)
}

func localUser() *user.User {
	if current, err := user.Current(); err == nil {
		return current
	}
	return &user.User{Username: os.Getenv("USER")}
}
