//go:build !unix

package sshexec

import "os/exec"

func whyNoOpenSSH() string { return "OpenSSH for Windows cannot share a connection" }

func detach(*exec.Cmd) {}
