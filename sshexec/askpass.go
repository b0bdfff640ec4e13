package sshexec

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
)

// An ssh of berth's has no terminal. It puts its questions to this very program, run by a link of this name,
// which passes them over a socket beside the link. So all questions are asked in one place, one at a time.
const (
	askpassName   = "berth-askpass"
	askpassSocket = "questions"
)

type question struct {
	// Kind is "confirm", "none" for a notice, or empty.
	Kind, Text string
}

type answer struct {
	Text string
	OK   bool
}

// init and not main, so that it works for any program that imports the package.
func init() {
	if filepath.Base(os.Args[0]) != askpassName || len(os.Args) != 2 {
		return
	}
	socket := filepath.Join(filepath.Dir(os.Args[0]), askpassSocket)
	got := passOn(socket, question{Kind: os.Getenv("SSH_ASKPASS_PROMPT"), Text: os.Args[1]})
	if !got.OK {
		os.Exit(1)
	}
	fmt.Println(got.Text)
	os.Exit(0)
}

// passOn gives an answer that is not OK if berth cannot be asked.
func passOn(socket string, asked question) answer {
	conn, err := net.Dial("unix", socket)
	if err != nil {
		return answer{}
	}
	defer conn.Close()
	if err := json.NewEncoder(conn).Encode(asked); err != nil {
		return answer{}
	}
	var got answer
	if err := json.NewDecoder(conn).Decode(&got); err != nil {
		return answer{}
	}
	return got
}

// interview is the questions of one login.
type interview struct {
	dialer *Dialer
	route  *route
	mu     sync.Mutex
	asked  map[string]int
}

// take has the Prompter answer an ssh that is yet to start, until stop is called.
func (i *interview) take(ssh *exec.Cmd, folder string) (stop func(), err error) {
	if i.dialer.Prompter == nil || hasAskpass() {
		return func() {}, nil
	}
	link := filepath.Join(folder, askpassName)
	self, errSelf := os.Executable()
	errLink := os.Symlink(self, link)
	if err := errors.Join(errSelf, errLink); err != nil {
		return nil, err
	}
	listener, err := net.Listen("unix", filepath.Join(folder, askpassSocket))
	if err != nil {
		return nil, err
	}
	// Before 8.4, ssh runs the program only if there seems to be a display.
	display := cmp.Or(os.Getenv("DISPLAY"), "none")
	ssh.Env = append(os.Environ(), "SSH_ASKPASS="+link, "SSH_ASKPASS_REQUIRE=force", "DISPLAY="+display)
	go i.serve(listener)
	return func() { _ = listener.Close() }, nil
}

func (i *interview) serve(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		go i.serveOne(conn)
	}
}

func (i *interview) serveOne(conn net.Conn) {
	defer conn.Close()
	var asked question
	if err := json.NewDecoder(conn).Decode(&asked); err != nil {
		return
	}
	_ = json.NewEncoder(conn).Encode(i.answer(asked))
}

func (i *interview) answer(q question) answer {
	d, r := i.dialer, i.route
	text := strings.TrimSpace(q.Text)
	labelled := "(" + r.alias + ") " + text + " "
	var reply string
	var err error
	switch {
	case q.Kind == "none":
		d.warn("%s: %s", r.alias, text)
	case q.Kind == "confirm":
		return answer{OK: d.confirm(labelled)}
	case strings.HasPrefix(text, "The authenticity of host"):
		facts, _, _ := strings.Cut(text, "\nAre you sure")
		isTrusted := d.confirm(facts + "\nTrust it?")
		reply = "no"
		if isTrusted {
			reply = "yes"
		}
	case r.asksForItsPassword(text):
		reply, err = d.password(r.account("SSH"), i.count("password"))
	case strings.HasPrefix(text, "Enter passphrase for") && r.options.isFromOpenSSH85():
		// Only from that version on can a server not word a question of its own like this one.
		earlierTries := i.count(text)
		if earlierTries > 0 {
			d.passwords.forget(text)
		}
		reply, err = d.passwords.get(text, func() (string, error) { return d.secret(text + " ") })
	default:
		i.count("other")
		reply, err = d.secret(labelled)
	}
	return answer{Text: reply, OK: err == nil}
}

// count gives how often something was asked before.
func (i *interview) count(what string) int {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.asked[what]++
	return i.asked[what] - 1
}

// mayHaveGivenPassword is true too where berth has not understood a question, or has not seen them.
func (i *interview) mayHaveGivenPassword() bool {
	i.mu.Lock()
	defer i.mu.Unlock()
	return hasAskpass() || i.asked["password"] > 0 || i.asked["other"] > 0
}

// asksForItsPassword is false of the question of an ssh in a ProxyCommand, which is about another host.
func (r *route) asksForItsPassword(text string) bool {
	who := r.User + "@" + cmp.Or(r.options.get("hostkeyalias"), r.Host)
	question, isInteractive := strings.CutPrefix(text, "("+who+") ")
	return text == who+"'s password:" || isInteractive && asksForPassword(question)
}
