// Package page serves a daemon's status page and its Prometheus metrics, which
// docs/status.md describes. No route changes anything or names a remote address.
package page

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"headgate/internal/input"
)

// passwordVariable gives the password where no setting does.
const passwordVariable = "HEADGATE_HTTP_PASSWORD"

const longestPassword = 1024

// Flags are the settings as the user wrote them.
type Flags struct {
	Address, Password, PasswordFile string
	Hosts                           []string
}

// Config is a checked form of Flags. The zero value serves nothing.
type Config struct {
	address  netip.AddrPort
	password string
	// hosts are the names and addresses that a request may be for, beside the
	// address at which it arrives.
	hosts []string
}

// Parse checks the flags, and reads the password. Each error begins with a flag.
func (f Flags) Parse() (c Config, err error) {
	if c.address, err = parseAddress(f.Address); err != nil {
		return Config{}, fmt.Errorf("--http: %w", err)
	}
	if !c.address.IsValid() {
		return Config{}, nil
	}
	if c.password, err = f.password(); err != nil {
		return Config{}, err
	}
	if c.password == "" && !c.address.Addr().IsLoopback() {
		return Config{}, fmt.Errorf("--http: other machines can reach %q, so it needs a password: give --http-password-file, --http-password or %s, or listen on 127.0.0.1:%d",
			f.Address, passwordVariable, c.address.Port())
	}
	c.hosts = ownNames()
	for _, host := range f.Hosts {
		name := hostOf(strings.TrimSpace(host))
		if !isHost(name) || strings.Contains(host, "/") {
			return Config{}, fmt.Errorf("--http-host: %q is no host name: write it like router.lan", host)
		}
		c.hosts = append(c.hosts, name)
	}
	return c, nil
}

// parseAddress looks up no name, as a gateway starts before its resolver works.
func parseAddress(text string) (netip.AddrPort, error) {
	trimmed := strings.TrimSpace(text)
	if trimmed == "" || strings.EqualFold(trimmed, "off") {
		return netip.AddrPort{}, nil
	}
	host, portText, err := net.SplitHostPort(trimmed)
	if err != nil {
		host, portText = "localhost", trimmed
	}
	switch strings.ToLower(host) {
	case "":
		host = "::"
	case "localhost":
		host = "127.0.0.1"
	}
	address, badAddress := netip.ParseAddr(host)
	port, badPort := strconv.ParseUint(portText, 10, 16)
	if badAddress != nil || badPort != nil || address.IsMulticast() {
		return netip.AddrPort{}, fmt.Errorf("%q is no IP address with a port: write it like 127.0.0.1:9815, [::1]:9815, or :9815 for every address", text)
	}
	return netip.AddrPortFrom(address.Unmap(), uint16(port)), nil
}

func (f Flags) password() (string, error) {
	switch {
	case f.PasswordFile == "":
		return cmp.Or(f.Password, os.Getenv(passwordVariable)), nil
	case f.Password != "":
		return "", errors.New("--http-password-file: --http-password is set too: keep one of the two")
	}
	password, err := firstLine(f.PasswordFile)
	if err != nil {
		return "", fmt.Errorf("--http-password-file: %w: name a file that the daemon's user may read, with the password on its first line", err)
	}
	return password, nil
}

func firstLine(path string) (string, error) {
	text, err := input.Text(path, longestPassword)
	if err != nil {
		return "", err
	}
	line, _, _ := strings.Cut(text, "\n")
	if line = strings.TrimSpace(line); line == "" {
		return "", fmt.Errorf("%s begins with no password", path)
	}
	return line, nil
}

// ownNames are the gateway's own, and those under domains that no outsider's DNS can answer for.
func ownNames() []string {
	names := []string{"localhost"}
	if own, err := os.Hostname(); err == nil && own != "" {
		own = hostOf(own)
		short, _, _ := strings.Cut(own, ".")
		names = append(names, own, short, short+".lan", short+".local", short+".home.arpa")
	}
	return names
}

// hostOf reduces a Host header to one spelling of its name or address.
func hostOf(header string) string {
	host, _, err := net.SplitHostPort(header)
	if err != nil {
		host = strings.TrimSuffix(strings.TrimPrefix(header, "["), "]")
	}
	if address, err := netip.ParseAddr(host); err == nil {
		return address.Unmap().WithZone("").String()
	}
	return strings.ToLower(strings.TrimSuffix(host, "."))
}

func isHost(name string) bool {
	_, err := netip.ParseAddr(name)
	return err == nil || name != "" && strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789-_.") == ""
}

// serves says whether a request is meant for this machine. One for a foreign name
// may come from a web page whose DNS now points here.
func (c *Config) serves(header string, arrivedAt netip.Addr) bool {
	host := hostOf(header)
	if address, err := netip.ParseAddr(host); err == nil && (address.IsLoopback() || address == arrivedAt.Unmap().WithZone("")) {
		return true
	}
	return slices.Contains(c.hosts, host)
}
