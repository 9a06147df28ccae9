// Package subscriber says whose modem an address is behind. docs/providers.md
// describes the list that can name subscribers and join their prefixes.
package subscriber

import (
	"hash/fnv"
	"net/netip"
	"slices"
)

// DefaultDelegation is the length of the IPv6 prefix that one subscriber has.
const DefaultDelegation = 56

// Entry is one subscriber of a list.
type Entry struct {
	Name string
	// ID is the circuit's or the customer's, if the list gives one.
	ID string
	// Prefixes is not empty. They are masked and sorted, and no other entry has one of them.
	Prefixes []netip.Prefix
	// Down, toward the subscriber, and Up are ceilings in bits per second, or zero.
	Down, Up float64
	// Parent is nil without a network file. MinDown and MinUp are what a full Node serves first.
	Parent         *Node
	MinDown, MinUp float64

	// fingerprint is that of what joins its rows, or zero if nothing does.
	fingerprint uint64
}

// Fingerprint stays the same from list to list. It follows the circuit, or the name and
// the ID, so that an address that goes to another subscriber takes no history along.
func (e *Entry) Fingerprint() uint64 {
	if e.fingerprint != 0 {
		return e.fingerprint
	}
	return fingerprintOf("prefix", e.Key().String())
}

// fingerprintOf is part of the history's format.
func fingerprintOf(parts ...string) uint64 {
	hash := fnv.New64a()
	for _, part := range parts {
		_, _ = hash.Write(append([]byte(part), 0))
	}
	return hash.Sum64()
}

// Key names a subscriber by its first prefix.
func (e *Entry) Key() netip.Prefix { return e.Prefixes[0] }

// Directory finds subscribers. It never changes, so any goroutine may use it.
type Directory struct {
	// Warnings are those of its list.
	Warnings []string
	// Nodes has each parent before its children.
	Nodes []*Node

	pools      []netip.Prefix
	delegation int
	entries    []Entry
	listed     map[netip.Prefix]*Entry
	// lengths has those of the listed prefixes, longest first: for IPv4, and for IPv6.
	lengths [2][]int
}

// NewDirectory gives each entry a modem, and each other address of the pools. In
// IPv6 those share one if their first delegation bits are the same.
func NewDirectory(pools []netip.Prefix, delegation int, entries []Entry) *Directory {
	d := &Directory{pools: pools, delegation: delegation, entries: entries, listed: make(map[netip.Prefix]*Entry, len(entries))}
	for i := range entries {
		for _, prefix := range entries[i].Prefixes {
			d.listed[prefix] = &entries[i]
			if lengths := d.lengthsFor(prefix.Addr()); !slices.Contains(*lengths, prefix.Bits()) {
				*lengths = append(*lengths, prefix.Bits())
			}
		}
	}
	for _, lengths := range d.lengths {
		slices.Sort(lengths)
		slices.Reverse(lengths)
	}
	return d
}

func (d *Directory) lengthsFor(address netip.Addr) *[]int {
	if address.Is4() {
		return &d.lengths[0]
	}
	return &d.lengths[1]
}

// Find returns the key of an address's subscriber. The longest listed prefix wins.
func (d *Directory) Find(address netip.Addr) (key netip.Prefix, found bool) {
	for _, length := range *d.lengthsFor(address) {
		if entry := d.listed[netip.PrefixFrom(address, length).Masked()]; entry != nil {
			return entry.Key(), true
		}
	}
	return d.findInPools(address)
}

func (d *Directory) findInPools(address netip.Addr) (key netip.Prefix, found bool) {
	for _, pool := range d.pools {
		if !pool.Contains(address) {
			continue
		}
		length := address.BitLen()
		if address.Is6() {
			length = max(d.delegation, pool.Bits())
		}
		// Of pools that overlap, the widest decides, so that their order does not.
		if !found || length < key.Bits() {
			key, found = netip.PrefixFrom(address, length).Masked(), true
		}
	}
	return key, found
}

// Entry describes the subscriber with a key, whether it is listed or not.
func (d *Directory) Entry(key netip.Prefix) Entry {
	if entry := d.listed[key]; entry != nil && entry.Key() == key {
		return *entry
	}
	return Entry{Prefixes: []netip.Prefix{key}}
}

// Has says whether a key, which may be another directory's, names a subscriber.
func (d *Directory) Has(key netip.Prefix) bool {
	if entry := d.listed[key]; entry != nil {
		return entry.Key() == key
	}
	// A listed prefix may have taken the first address, and left the rest.
	for _, length := range *d.lengthsFor(key.Addr()) {
		if length < key.Bits() && d.listed[netip.PrefixFrom(key.Addr(), length).Masked()] != nil {
			return false
		}
	}
	pooled, found := d.findInPools(key.Addr())
	return found && pooled == key
}

// HasCeilings says whether any listed subscriber has one.
func (d *Directory) HasCeilings() bool {
	return slices.ContainsFunc(d.entries, func(e Entry) bool { return e.Down > 0 || e.Up > 0 })
}

// Listed returns the list. The caller must not change it.
func (d *Directory) Listed() []Entry { return d.entries }

// Sample gives a few of the subscribers' prefixes.
func (d *Directory) Sample() []netip.Prefix {
	const most = 8
	prefixes := slices.Clone(d.pools[:min(len(d.pools), most)])
	for _, entry := range d.entries[:min(len(d.entries), most)] {
		prefixes = append(prefixes, entry.Key())
	}
	return prefixes
}
