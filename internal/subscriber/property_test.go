package subscriber

import (
	"encoding/csv"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	_ "headgate/internal/testkit/seeded"
)

// drawAddress draws from so few that prefixes often nest.
func drawAddress(t *rapid.T) netip.Addr {
	a, b := rapid.IntRange(0, 3).Draw(t, "a"), rapid.IntRange(0, 3).Draw(t, "b")
	if rapid.Bool().Draw(t, "IPv4") {
		return netip.AddrFrom4([4]byte{10, 0, byte(a), byte(b)})
	}
	return netip.MustParseAddr(fmt.Sprintf("2001:db8:0:%x0%x::1", a, b))
}

func drawPrefix(t *rapid.T) netip.Prefix {
	address, lengths := drawAddress(t), []int{0, 48, 55, 56, 63, 64, 128}
	if address.Is4() {
		lengths = []int{0, 16, 23, 24, 31, 32}
	}
	return netip.PrefixFrom(address, rapid.SampledFrom(lengths).Draw(t, "length")).Masked()
}

func drawEntries(t *rapid.T) []Entry {
	entries := make([]Entry, 4)
	for _, prefix := range rapid.SliceOfNDistinct(rapid.Custom(drawPrefix), 0, 8, rapid.ID).Draw(t, "prefixes") {
		owner := &entries[rapid.IntRange(0, len(entries)-1).Draw(t, "owner")]
		owner.Prefixes = append(owner.Prefixes, prefix)
	}
	for i := range entries {
		slices.SortFunc(entries[i].Prefixes, netip.Prefix.Compare)
		entries[i].Name = fmt.Sprint(rapid.StringMatching(`[a-zé,;"|'][a-zé,;"|'#]{0,5}`).Draw(t, "name"), i)
		entries[i].Down = 250e3 * float64(rapid.IntRange(0, 9000).Draw(t, "quarters"))
	}
	return slices.DeleteFunc(entries, func(e Entry) bool { return len(e.Prefixes) == 0 })
}

func TestAListReadsBackHoweverItIsSaved(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := drawEntries(t)
		mark := rapid.SampledFrom([]string{".", ","}).Draw(t, "decimal mark")
		order := rapid.Permutation([]int{0, 1, 2, 3}).Draw(t, "columns")
		var text strings.Builder
		text.WriteString(rapid.SampledFrom([]string{"", "Customers, May\n\n", "# ip\n"}).Draw(t, "title"))
		w := csv.NewWriter(&text)
		w.Comma = rapid.SampledFrom([]rune(",;\t|")).Draw(t, "delimiter")
		write := func(cells ...string) {
			_ = w.Write([]string{cells[order[0]], cells[order[1]], cells[order[2]], cells[order[3]]})
		}
		write("Name", "Prefix", "Down, Mbit/s", "Remarks")
		for _, e := range want {
			rate := ""
			if e.Down > 0 {
				rate = strings.Replace(fmt.Sprint(e.Down/1e6), ".", mark, 1)
			}
			for _, prefix := range slices.Backward(e.Prefixes) {
				write(e.Name, prefix.String(), rate, "two\nlines")
			}
			write("", "", "", "")
		}
		w.Flush()
		if got, err := parseList(text.String(), nil); err != nil || described(got.Entries) != described(want) {
			t.Fatalf("%s\ngot %s, %v\nwant %s", &text, described(got.Entries), err, described(want))
		}
	})
}

func TestAnyTextIsReadOrRefusedByLine(t *testing.T) {
	pieces := rapid.SampledFrom([]string{",", ",", ";", "\n", "\n", `"`, "#", " ", "ip", "up", "Ann", "10.0.0.1", "::/0", "1", ".", "000", "M", "’"})
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.SampledFrom([]string{"", "ip,down,name\n", "ip;up kbps\n10.0.0.2;", libreHeader}).Draw(t, "start") + strings.Join(rapid.SliceOf(pieces).Draw(t, "pieces"), "")
		if _, err := parseList(text, nil); err != nil {
			var line int
			if _, _ = fmt.Sscanf(err.Error(), "line %d: ", &line); line < 1 || line > 1+strings.Count(text, "\n") {
				t.Fatalf("%q: %v", text, err)
			}
		}
	})
}

func TestStrayQuotesNeverLoseARow(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		order := rapid.Permutation([]int{0, 1, 2}).Draw(t, "columns")
		line := func(cells ...string) string {
			return cells[order[0]] + "," + cells[order[1]] + "," + cells[order[2]] + "\n"
		}
		quote := rapid.SampledFrom([]string{"", "", "", "", `"`})
		text, rows := line("name", "ip", "note"), rapid.IntRange(2, 4).Draw(t, "rows")
		for i := range rows {
			stray := func(format string) string {
				return quote.Draw(t, "before") + fmt.Sprintf(format, i) + quote.Draw(t, "after")
			}
			text += line(stray("Farm %d"), fmt.Sprint("10.0.0.", i), stray("dish %d"))
		}
		if list, err := parseList(text, nil); err == nil && len(list.Entries) != rows {
			t.Fatalf("%s gives %s", text, described(list.Entries))
		}
	})
}

// findByScan is Directory.Find without its index.
func findByScan(pools []netip.Prefix, delegation int, entries []Entry, address netip.Addr) (owner Entry) {
	longest := -1
	for _, e := range entries {
		for _, prefix := range e.Prefixes {
			if prefix.Contains(address) && prefix.Bits() > longest {
				owner, longest = e, prefix.Bits()
			}
		}
	}
	if address.Is4() {
		delegation = address.BitLen()
	}
	for length := delegation; length <= address.BitLen() && owner.Prefixes == nil; length++ {
		if slices.ContainsFunc(pools, func(pool netip.Prefix) bool { return pool.Contains(address) && pool.Bits() <= length }) {
			owner.Prefixes = []netip.Prefix{netip.PrefixFrom(address, length).Masked()}
		}
	}
	return owner
}

func TestFindAgreesWithAScan(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		pools, entries := rapid.SliceOfN(rapid.Custom(drawPrefix), 0, 4).Draw(t, "pools"), drawEntries(t)
		delegation := rapid.SampledFrom([]int{48, DefaultDelegation, 64, 128}).Draw(t, "delegation")
		directory := NewDirectory(pools, delegation, entries)
		for range 16 {
			address := drawAddress(t)
			want := findByScan(pools, delegation, entries, address)
			key, found := directory.Find(address)
			if found != (want.Prefixes != nil) || found && described([]Entry{directory.Entry(key)}) != described([]Entry{want}) {
				t.Fatalf("%v: got %v, %v; want %v", address, key, found, want)
			}
		}
	})
}
