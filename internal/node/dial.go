package node

import (
	"context"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/berth-cli/berth/internal/facts"
)

// dialsAtOnce bounds the processes that one request starts on a host.
const dialsAtOnce = 32

// Dial has the host try to connect to each endpoint. It sends nothing to those that accept.
func (n *Node) Dial(ctx context.Context, endpoints []facts.Endpoint) (map[facts.Endpoint]facts.Dialed, error) {
	results := map[facts.Endpoint]facts.Dialed{}
	for batch := range slices.Chunk(endpoints, dialsAtOnce) {
		var args []string
		for _, endpoint := range batch {
			args = append(args, endpoint.Address, strconv.Itoa(endpoint.Port))
		}
		output, err := n.call(ctx, "dial", args...)
		if err != nil {
			return nil, err
		}
		for line := range strings.Lines(output) {
			f := fields(strings.Fields(line))
			if f.text(0) == "dialed" {
				endpoint := facts.Endpoint{Address: f.text(1), Port: int(f.number(2))}
				results[endpoint] = dialed(f.text(3), line)
			}
		}
	}
	return results, nil
}

var (
	saysNoRoute     = regexp.MustCompile(`No route to host|is unreachable|Permission denied|not permitted`)
	saysUnknownName = regexp.MustCompile(`not known|name resolution|No address associated|bad address|does not resolve`)
)

// dialed reads the exit code and the complaint of bash or nc.
func dialed(code, complaint string) facts.Dialed {
	timedOut := code == "124" || code == "143" || strings.Contains(complaint, "timed out")
	switch {
	case code == "0":
		return facts.Connected
	case strings.Contains(complaint, "Connection refused"):
		return facts.Refused
	case saysNoRoute.MatchString(complaint):
		return facts.NoRoute
	case saysUnknownName.MatchString(complaint):
		return facts.UnknownName
	case timedOut:
		return facts.Silent
	}
	return facts.Unclear
}
