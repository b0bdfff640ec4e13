//go:build unix

package sshexec

import (
	"os/exec"
	"syscall"
)

func whyNoOpenSSH() string {
	if _, err := exec.LookPath("ssh"); err != nil {
		return "ssh is not on the PATH"
	}
	return ""
}

// detach keeps a command from the terminal, so that it neither asks there nor gets the operator's Ctrl-C.
func detach(command *exec.Cmd) { command.SysProcAttr = &syscall.SysProcAttr{Setsid: true} }
