// Command berth runs clusters on plain Linux hosts, over SSH.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/berth-cli/berth/commands"
)

const interrupted = 130

func main() {
	ctx, interrupt := context.WithCancel(context.Background())
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		<-signals
		interrupt()
		<-signals
		os.Exit(interrupted)
	}()
	os.Exit(commands.Run(ctx, os.Args[1:]))
}
