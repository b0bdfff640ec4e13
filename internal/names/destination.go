package names

import (
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

var hostName = regexp.MustCompile(`^[\pL\pN_][\pL\pN_.+/-]*$`)

// Destination is [user@]name[:port]. What was not written is zero.
type Destination struct {
	User, Name string
	Port       int
}

// ParseDestination reads an SSH destination. An IPv6 address with a port goes in brackets.
func ParseDestination(text string) (Destination, error) {
	bad := fmt.Errorf("%q is not [user@]name[:port]", text)
	d := Destination{Name: strings.TrimPrefix(text, "ssh://")}
	if at := strings.LastIndex(d.Name, "@"); at >= 0 {
		d.User, d.Name = d.Name[:at], d.Name[at+1:]
		if d.User == "" || d.User[0] == '-' || strings.ContainsAny(d.User, " \t\r\n") {
			return d, bad
		}
	}
	if name, port, err := net.SplitHostPort(d.Name); err == nil {
		number, err := strconv.ParseUint(port, 10, 16)
		if err != nil || number == 0 {
			return d, bad
		}
		d.Name, d.Port = name, int(number)
	}
	d.Name = strings.Trim(d.Name, "[]")
	if _, err := netip.ParseAddr(d.Name); err != nil && !hostName.MatchString(d.Name) {
		return d, bad
	}
	return d, nil
}
