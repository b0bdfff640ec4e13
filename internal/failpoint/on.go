//go:build failpoint

package failpoint

import (
	"fmt"
	"os"
	"strconv"
	"sync/atomic"
	"syscall"
)

var (
	reached   atomic.Int64
	killAt, _ = strconv.ParseInt(os.Getenv("BERTH_KILL_AT"), 10, 64)
)

// Reach kills the process the BERTH_KILL_AT-th time that it is called.
func Reach(moment string) {
	if reached.Add(1) == killAt {
		fmt.Fprintln(os.Stderr, "killed", moment)
		_ = syscall.Kill(os.Getpid(), syscall.SIGKILL)
		select {}
	}
}
