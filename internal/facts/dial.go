package facts

// Endpoint is a TCP port at an address or a name.
type Endpoint struct {
	Address string
	Port    int
}

// Dialed is what came of one host's try to connect to another.
type Dialed string

// What can come of a try.
const (
	Connected Dialed = "connected"
	// Refused is the answer of a port on which nothing listens, and of some firewalls.
	Refused     Dialed = "refused"
	Silent      Dialed = "no answer"
	NoRoute     Dialed = "no route"
	UnknownName Dialed = "the name does not resolve"
	// Unclear means that the host could not try, or that its complaint was not understood.
	Unclear Dialed = "unclear"
)
