package names

import "github.com/berth-cli/berth/internal/fault"

// placeholders are the hosts in the file that `berth init` writes.
var placeholders = map[string]string{"athens": "192.0.2.11", "byzantium": "192.0.2.12", "cyrene": "192.0.2.13"}

// CheckFilledIn refuses a host that is still as `berth init` wrote it.
func CheckFilledIn(host, destination string) error {
	if destination == "" || placeholders[host] != destination {
		return nil
	}
	return fault.Refuse("%s is only the example that `berth init` wrote", destination).
		WithHint("fill the hosts in: put each one's real address in its ssh key")
}
