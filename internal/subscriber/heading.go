package subscriber

import (
	"slices"
	"strings"
	"unicode"

	"headgate/internal/input"
	"headgate/internal/units"
)

// role is what a column holds.
type role int

const (
	ignored role = iota
	names
	circuitIDs
	customerIDs
	deviceIDs
	addresses
	downCeilings
	upCeilings
	// minimums show the file's decimal mark. Only findPlacement tells them apart.
	minimums
	roleCount
)

// A heading is made of these words in any order, and a rate's may have a unit too.
// A word comes before those that it starts with.
const (
	ownerWords   = "subscriber customer client circuit account"
	nameWords    = "names name full " + ownerWords
	idOwnerWords = "service contract " + ownerWords
	idWords      = "identifier id number num no nr reference ref code"
	addressWords = "addresses address addr prefixes prefix subnets subnet networks network cidrs cidr ipv4 ipv6 ip4 ip6 ips ip v4 v6"
	addressExtra = "delegated static assigned public and or " + ownerWords + " s 1 2 3 4"
	downWords    = "download downstream downlink down dl"
	upWords      = "upload upstream uplink up ul"
	rateWords    = "maximum max ceiling ceil cap limit bandwidth speed rate"
)

// heading is one cell of the header, understood.
type heading struct {
	text string
	role role
	// unit is that of the column's bare numbers, if the heading gives one.
	unit string
}

func lettersOf(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return r
		}
		return -1
	}, text)
}

func readHeading(text string) heading {
	h, letters := heading{text: text}, lettersOf(text)
	switch {
	case letters == "" || len(letters) > longestName:
	case strings.EqualFold(letters, "circuitid"):
		h.role = circuitIDs
	case strings.EqualFold(letters, "deviceid"):
		h.role = deviceIDs
	case afterWords(letters, nameWords) == "":
		h.role = names
	case strings.EqualFold(letters, "id"), isIDHeading(letters):
		h.role = customerIDs
	case afterWords(letters, addressWords+" "+addressExtra) == "" && afterWords(letters, addressExtra) != "":
		h.role = addresses
	default:
		h.role, h.unit = readRateHeading(letters)
	}
	return h
}

// isIDHeading knows "Customer ID", "Account no." and "ID client", but not a row's "No." or "Line number".
func isIDHeading(letters string) bool {
	return afterWords(letters, idOwnerWords+" "+idWords) == "" && afterWords(letters, idWords) != "" && afterWords(letters, idOwnerWords) != ""
}

func readRateHeading(letters string) (role, string) {
	for i, direction := range []string{downWords, upWords} {
		rest := afterWords(letters, rateWords)
		if afterWords(rest, direction) == rest {
			continue
		}
		rest = afterWords(rest, direction+" "+rateWords+" in")
		if afterWords(rest, "min") != rest {
			return minimums, ""
		}
		if unit, known := readUnit(rest); known {
			return downCeilings + role(i), unit
		}
	}
	return ignored, ""
}

// readUnit reads a unit that has lost its slash. Capitals do not make bytes of MBPS.
func readUnit(letters string) (unit string, known bool) {
	if letters == "" {
		return "", true
	}
	if strings.HasSuffix(letters, "BPS") {
		letters = strings.ToLower(letters)
	}
	for _, per := range []string{"", "s", "sec"} {
		unit = strings.TrimSuffix(letters, per)
		if _, err := units.ParseRate("1 " + unit); err == nil {
			return unit, true
		}
	}
	return "", false
}

// afterWords strips the words of a vocabulary from the front of letters.
func afterWords(letters, vocabulary string) string {
	for word := range strings.FieldsSeq(vocabulary) {
		if len(letters) >= len(word) && strings.EqualFold(letters[:len(word)], word) {
			return afterWords(letters[len(word):], vocabulary)
		}
	}
	return letters
}

// words also parts those that only a capital divides.
func (h heading) words() []string {
	var spaced strings.Builder
	previous := ' '
	for _, r := range h.text {
		if unicode.IsLower(previous) && unicode.IsUpper(r) {
			spaced.WriteByte(' ')
		}
		spaced.WriteRune(unicode.ToLower(r))
		previous = r
	}
	return strings.FieldsFunc(spaced.String(), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
}

// resemblesAddresses passes over "MAC address" and "Street address".
func (h heading) resemblesAddresses() bool {
	return h.resembles("ip ips ipv4 ipv6 prefix prefixes subnet cidr netmask") || strings.EqualFold(h.text, "mask") ||
		len(h.words()) == 1 && h.resembles("address addresses")
}

// resembles reports whether the heading has a word of a vocabulary, perhaps mistyped.
func (h heading) resembles(vocabulary string) bool {
	words := h.words()
	for known := range strings.FieldsSeq(vocabulary) {
		if slices.ContainsFunc(words, func(word string) bool { return word == known || isTypo(word, known) }) {
			return true
		}
	}
	return false
}

// isTypo allows one slip after the first letter, so that "town" is not "down".
func isTypo(word, known string) bool {
	return len(known) >= len("name") && word[0] == known[0] && len(word) <= len(known)+1 && input.Slips(word, known) == 1
}
