package sshexec

import (
	"slices"
	"strings"

	"github.com/berth-cli/berth/internal/words"
)

// treatment is what the built-in client does about a keyword of ssh_config.
type treatment int

const (
	// honoured has the effect that it has in ssh, by the client's own code or by way of ssh -G.
	honoured treatment = iota + 1
	// harmless bears on neither trust nor login, and is ignored.
	harmless
	// beyond picks OpenSSH, unless it has one of its neutral values.
	beyond
)

type keyword struct {
	treatment treatment
	neutral   []string
}

var (
	isHonoured = keyword{treatment: honoured}
	isHarmless = keyword{treatment: harmless}
	unlessOff  = unless("no", "false")
	unlessNone = unless("none")
)

func unless(neutral ...string) keyword { return keyword{beyond, neutral} }

// keywords has every keyword of ssh_config(5), from OpenSSH 7.4 to 10.2, with those of Debian, Fedora and Apple.
var keywords = map[string]keyword{
	// Which host, and the way to it.
	"host":                        isHonoured,
	"match":                       isHonoured,
	"include":                     isHonoured,
	"ignoreunknown":               isHonoured,
	"tag":                         isHonoured,
	"hostname":                    isHonoured,
	"port":                        isHonoured,
	"user":                        isHonoured,
	"addressfamily":               isHonoured,
	"canonicaldomains":            isHonoured,
	"canonicalizefallbacklocal":   isHonoured,
	"canonicalizehostname":        isHonoured,
	"canonicalizemaxdots":         isHonoured,
	"canonicalizepermittedcnames": isHonoured,
	"connecttimeout":              isHonoured,
	"proxycommand":                isHonoured,
	"proxyjump":                   isHonoured,
	"refuseconnection":            unlessNone,
	"bindaddress":                 unlessNone,
	"bindinterface":               unlessNone,
	"connectionattempts":          unless("1"),
	"proxyusefdpass":              unlessOff,
	"useprivilegedport":           unlessOff,
	"controlpath":                 unlessNone,
	"controlmaster":               isHarmless, // without a ControlPath
	"controlpersist":              isHarmless,

	// Trust in the host.
	"casignaturealgorithms":            isHonoured,
	"globalknownhostsfile":             isHonoured,
	"hashknownhosts":                   isHonoured,
	"hostkeyalgorithms":                isHonoured,
	"hostkeyalias":                     isHonoured,
	"requiredrsasize":                  isHonoured,
	"revokedhostkeys":                  isHonoured,
	"stricthostkeychecking":            isHonoured,
	"userknownhostsfile":               isHonoured,
	"checkhostip":                      unlessOff,
	"knownhostscommand":                unlessNone,
	"nohostauthenticationforlocalhost": unlessOff,
	"verifyhostkeydns":                 unlessOff,
	"fingerprinthash":                  isHarmless,
	"updatehostkeys":                   isHarmless,
	"visualhostkey":                    isHarmless,

	// Encryption.
	"ciphers":        isHonoured,
	"kexalgorithms":  isHonoured,
	"macs":           isHonoured,
	"protocol":       isHarmless,
	"rekeylimit":     isHarmless,
	"warnweakcrypto": isHarmless,

	// The login.
	"batchmode":                       isHonoured,
	"certificatefile":                 isHonoured,
	"identitiesonly":                  isHonoured,
	"identityagent":                   isHonoured,
	"identityfile":                    isHonoured, // but see needsOpenSSH for a FIDO key
	"kbdinteractiveauthentication":    isHonoured,
	"numberofpasswordprompts":         isHonoured,
	"passwordauthentication":          isHonoured,
	"preferredauthentications":        isHonoured,
	"pubkeyacceptedalgorithms":        isHonoured,
	"pubkeyacceptedkeytypes":          isHonoured,
	"challengeresponseauthentication": unless("yes"),
	"pubkeyauthentication":            unless("yes", "true", "no", "false"),
	"hostbasedauthentication":         unlessOff,
	"kbdinteractivedevices":           unlessNone,
	"pkcs11provider":                  unlessNone,
	"securitykeyprovider":             unless("none", "internal", "$ssh_sk_provider"),
	"usekeychain":                     unlessOff,
	"gssapiauthentication":            unlessOff, // and only with a ticket, since Debian and Fedora turn it on for all
	"gssapikeyexchange":               unlessOff,
	"addkeystoagent":                  isHarmless,

	// These count only beside one above that picks OpenSSH.
	"enablesshkeysign":            isHarmless,
	"gssapiclientidentity":        isHarmless,
	"gssapidelegatecredentials":   isHarmless,
	"gssapikexalgorithms":         isHarmless,
	"gssapirenewalforcesrekey":    isHarmless,
	"gssapiserveridentity":        isHarmless,
	"gssapitrustdns":              isHarmless,
	"hostbasedacceptedalgorithms": isHarmless,
	"hostbasedkeytypes":           isHarmless,

	// berth forwards nothing, on either transport.
	"clearallforwardings":   isHarmless,
	"dynamicforward":        isHarmless,
	"exitonforwardfailure":  isHarmless,
	"forwardagent":          isHarmless,
	"forwardx11":            isHarmless,
	"forwardx11timeout":     isHarmless,
	"forwardx11trusted":     isHarmless,
	"gatewayports":          isHarmless,
	"localforward":          isHarmless,
	"permitremoteopen":      isHarmless,
	"remoteforward":         isHarmless,
	"streamlocalbindmask":   isHarmless,
	"streamlocalbindunlink": isHarmless,
	"tunnel":                isHarmless,
	"tunneldevice":          isHarmless,
	"xauthlocation":         isHarmless,

	// It runs its own commands, with no terminal.
	"channeltimeout":          isHarmless,
	"enableescapecommandline": isHarmless,
	"escapechar":              isHarmless,
	"forkafterauthentication": isHarmless,
	"localcommand":            isHarmless,
	"obscurekeystroketiming":  isHarmless,
	"permitlocalcommand":      isHarmless,
	"remotecommand":           isHarmless,
	"requesttty":              isHarmless,
	"sendenv":                 isHarmless,
	"sessiontype":             isHarmless,
	"setenv":                  isHarmless,
	"stdinnull":               isHarmless,

	// It watches the link itself, and has its own log.
	"applemultipath":      isHarmless,
	"compression":         isHarmless,
	"ipqos":               isHarmless,
	"loglevel":            isHarmless,
	"logverbose":          isHarmless,
	"serveralivecountmax": isHarmless,
	"serveraliveinterval": isHarmless,
	"syslogfacility":      isHarmless,
	"tcpkeepalive":        isHarmless,
	"versionaddendum":     isHarmless,
}

// unhonoured names the settings that the built-in client would ignore to some effect, and any that berth does not know.
func (o options) unhonoured(hasTicket func() bool) []string {
	var reasons []string
	for _, name := range words.Keys(o) {
		if len(o[name]) == 0 {
			continue
		}
		value := o[name][0]
		rule, known := keywords[name]
		switch {
		case !known:
			reasons = append(reasons, "ssh_config has "+name+", which berth does not know")
		case rule.treatment != beyond || slices.Contains(rule.neutral, strings.ToLower(value)):
		case !strings.HasPrefix(name, "gssapi"):
			reasons = append(reasons, "ssh_config sets "+name)
		case hasTicket():
			reasons = append(reasons, "ssh_config sets "+name+", and there is a Kerberos ticket")
		}
	}
	return reasons
}
