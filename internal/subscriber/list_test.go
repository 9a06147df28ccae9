package subscriber

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
)

const libreHeader = "Circuit ID,Circuit Name,Device ID,Device Name,Parent Node,MAC,IPv4,IPv6,Download Min Mbps,Upload Min Mbps,Download Max Mbps,Upload Max Mbps,Comment\n"

func saved(t testing.TB, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "list.csv")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func described(entries []Entry) string {
	var lines []string
	for _, e := range entries {
		lines = append(lines, fmt.Sprintf("%s %v %.0f %.0f", e.Name, e.Prefixes, e.Down, e.Up))
	}
	return strings.Join(lines, " | ")
}

func TestListsAreRead(t *testing.T) {
	const ann = "Ann [10.0.0.1/32] 1500000 0"
	for name, c := range map[string]struct{ text, want string }{
		"header only":                            {"name,prefixes\n", ""},
		"any order and case":                     {"DOWNLOAD,Town,IP Address,Customer\n1.5Mbit,Oakby,10.0.0.1,Ann", ann},
		"spreadsheet":                            {"\ufeffSubscriber addresses;;\r\n;;\r\nName;IP;Down (Mbit/s)\r\nAnn;10.0.0.1;1,5\r\n;;\r\n", ann},
		"delimiter hint":                         {"sep=;\nname;ip;down\nAnn;10.0.0.1;1,5 Mbit/s\n", ann},
		"tabs":                                   {"name\tip\tmax_down_kbps\nAnn\t10.0.0.1\t1 500\n", ann},
		"unit in the cell":                       {"name,ip,down (kbit/s)\nAnn,10.0.0.1,1.5M\n", ann},
		"exponent":                               {"name,ip,down bps\nAnn,10.0.0.1,1.5E+06\n", ann},
		"comments":                               {"# ip,name,down,up\nname,ip,down\n#Bo,10.0.0.2,\n# \"\nAnn,10.0.0.1,1.5M\n", ann},
		"repeated header":                        {"name,ip,down\nAnn,10.0.0.1,1.5M\nname,ip,down\n", ann},
		"no address":                             {"name,ip,down\nAnn,10.0.0.1,1.5M,\nBo,,2M\nTotal\n", ann},
		"street":                                 {"name,address,ip,down,Mast,Router IP note\nAnn,3 Elm St,10.0.0.1,1.5M,N,10.9.9.9\n", ann},
		"bare quote":                             {"name,ip,down,note\nAnn, \"10.0.0.1\" ,1.5M,12\" dish\n", ann},
		"names join":                             {"name,ipv6,ipv4,up\nAnn,2001:db8::/56,,1100k\nAnn,,10.0.0.2 10.0.0.1,1.1M\nAnn,,10.0.0.1\n", "Ann [10.0.0.1/32 10.0.0.2/32 2001:db8::/56] 0 1100000"},
		"no names, nested":                       {"Addresses\nip\n10.0.0.0 / 24\n10.0.0.1\n", " [10.0.0.0/24] 0 0 |  [10.0.0.1/32] 0 0"},
		"comma is decimal":                       {"ip;down;up\n10.0.0.1;1.000k;0,5M\n", " [10.0.0.1/32] 1000000 500000"},
		"point is decimal":                       {"ip;down;up\n10.0.0.1;1.000k;0.5M\n", " [10.0.0.1/32] 1000 500000"},
		"Windows-1252 with a pair that is UTF-8": {"name,ip\r\n\x84Gro\xdf\x93,10.0.0.1\r\n", "„Groß“ [10.0.0.1/32] 0 0"},
		"Windows-1252":                           {"name,ip\r\nM\xfcller,10.0.0.1\r\nM\xf6ller \x80\x9f,10.0.0.2\r\n", "Müller [10.0.0.1/32] 0 0 | Möller €Ÿ [10.0.0.2/32] 0 0"},
		"names are text":                         {"name,ip\n\"#1 \"\"A\"\"\n\x1b\u202eB\",10.0.0.1\n", `#1 "A" B [10.0.0.1/32] 0 0`},
		"long name":                              {"name,ip\n" + strings.Repeat("é", 500) + ",10.0.0.1\n", strings.Repeat("é", longestName-1) + "… [10.0.0.1/32] 0 0"},
		"note of two lines":                      {"name,ip,down,note\nAnn,10.0.0.1,1.5M,\"router, at\n10.9.9.9\"\n", ann},
		"padded quotes and tabs":                 {"name\tnote\tip\tdown\n \"Ann\" \t\t \"10.0.0.1\" \t \"1.5M\"\n", ann},
		"point to point":                         {"ip\n10.0.0.2/30\n", " [10.0.0.0/30] 0 0"},
		"LibreQoS circuits": {
			"#generated\n" + libreHeader + "7,Ann,1,a,N,,\"10.0.0.2, 10.0.0.1\",,1,1,1.544,1,\n8,Ann,2,b,N,,10.0.0.3,,1,1,9,2,far, away\n" +
				"7,Barn,3,c,N,,,2001:db8::/56,1,1,99,99,,cake\n9,Spare,4,10.0.0.9,N,,,,1,1,5,5,\n",
			"Ann [10.0.0.1/32 10.0.0.2/32 2001:db8::/56] 1544000 1000000 | Ann [10.0.0.3/32] 9000000 2000000",
		},
		"LibreQoS without IDs": {libreHeader + ",Ann,1,a,N,,10.0.0.1,,1,1,2,1,\n,Ann,2,b,N,,10.0.0.2,,1,1,2,1,\n", "Ann [10.0.0.1/32] 2000000 1000000 | Ann [10.0.0.2/32] 2000000 1000000"},
		"LibreQoS without units": {
			"#circuit_id,circuit_name,device_id,device_name,parent_node,Parent Node ID,Anchor Node ID,mac,ipv4,ipv6,download_min,upload_min,download_max,upload_max,comment,sqm,Radio IP\n" +
				"c7,,1,a,N,n,n,,10.0.0.1,,1,1,20,0.5,,cake,10.9.9.9\n",
			"c7 [10.0.0.1/32] 20000000 500000",
		},
	} {
		list, err := ReadList(saved(t, c.text), nil)
		if got := described(list.Entries); err != nil || got != c.want {
			t.Errorf("%s: got %q, %v; want %q", name, got, err, c.want)
		}
	}
}

func TestBadListsAreRefusedByLine(t *testing.T) {
	for _, c := range []struct {
		text  string
		line  int
		cause string
	}{
		{"\ufeff \n", 1, "empty"},
		{"name,ip\nA\x00,10.0.0.1\n", 2, "zero byte"},
		{"Title\nname,down\nAnn,2M\n", 2, "no column is headed as addresses"},
		{"Ann,10.0.0.1\nname,ip\n", 1, "no column is headed as addresses"},
		{"name,ip,dwon\n", 1, `rename it to "down"`},
		{"name,ip,UplaodMbps\n", 1, `rename it to "up"`},
		{"name,ip,Down (MB/s)\n", 1, `rename it to "down"`},
		{"name,ipv4,IPv6 block\n", 1, `rename it to "prefixes"`},
		{"name,ip,mask\n", 1, `rename it to "prefixes"`},
		{"naame,ip\n", 1, `rename it to "name"`},
		{"name,ip,speed\n", 1, `"down" or "up"`},
		{"name,ip,down,download\n", 1, "mean the same"},
		{"name,ip\n\"A\nB\",10.0.0.1\n\n\"C\nD\",10.0.0.256\n", 6, "not an address"},
		{"ip\n10.0.0.0 255.255.255.0\n", 2, "netmask"},
		{"address,ipv6\n10.0.1,\n", 2, "not an address"},
		{"name,ip\nAnn,10.0.0.0/24\nBo,10.0.0.0/24\n", 3, "on line 2"},
		{"name,ip,up\nAnn,10.0.0.1,1M\nAnn,10.0.0.2,2M\n", 3, "on line 2"},
		{"ip,down\n10.0.0.1,20\n", 2, "needs a unit"},
		{"ip,down\n10.0.0.1,0\n", 2, "no ceiling or no service"},
		{"ip,down\n10.0.0.1,2 MB/s\n", 2, "in bits"},
		{"ip,down\n10.0.0.1,1.544M\n", 2, "write 1544 for the one, or 1.5440"},
		{"ip;down;up\n10.0.0.1;1,5M;1.5M\n10.0.0.2;1,000k\n", 3, "thousands or decimals"},
		{"ip,down\n10.0.0.1,1,5M\n", 2, "3 cells"},
		{"ip,down mbps,up mbps\n10.0.0.1,2,\n10.0.0.2,1,5,\n", 3, "4 cells"},
		{"name,ip\nAnn;10.0.0.1\n", 2, `not under "ip"`},
		{"name,ip\n#12 Elm St,10.0.0.1\n", 2, "quote the name"},
		{"ip,note\n10.0.0.1,\"open\n10.0.0.2,\n", 2, "never closes"},
		{"ip,note\n10.0.0.1,\"open\n10.0.0.2,\"shut\"\n", 2, "closing quote"},
		{"ip\n" + strings.Repeat(",", longestRow+1), 2, "over the limit"},
		{"name,ip\nAnn,100.64.0.5/24\n", 2, "write 100.64.0.5 or 100.64.0.0/24"},
		{"name,ip\nAnn,2001:db8::5/64\n", 2, "write 2001:db8::5 or 2001:db8::/64"},
		{"ip,note\n10.0.0.1,\"open\n10.0.0.2,12\"\n", 2, "takes in another row"},
		{"name,ip\n\"Ann,10.0.0.1\nBo\",10.0.0.2\n", 2, "takes in another row"},
		{"name,Customer ID,ip\nAnn,1,10.0.0.1\nAnn,,10.0.0.2\nAnn,2,10.0.0.3\n", 3, "no ID"},
		{libreHeader + "7,Ann,1,a,N,,10.0.0.1,,1,1,2,5,1,\n8,Bo,2,b,N,,10.0.0.2,,1,1,2,1,\n", 2, "14 cells"},
		{newerLibreHeader + "7,Ann,1,a,N,,,,5,,1,1,2,1,\n", 2, "not an address"},
		{libreHeader + "7,Ann,1,a,N,,10.0.0.1", 2, "stops after 7"},
	} {
		path := saved(t, c.text)
		list, err := ReadList(path, nil)
		if list.Entries != nil || err == nil || !strings.HasPrefix(err.Error(), fmt.Sprintf("%s: line %d: ", path, c.line)) || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%.200q: got %v, %v; want line %d and %q", c.text, list, err, c.line, c.cause)
		}
	}
}

func TestOnlyRegularFilesAreRead(t *testing.T) {
	directory := t.TempDir()
	fifo := filepath.Join(directory, "fifo")
	if err := syscall.Mkfifo(fifo, 0o600); err != nil {
		t.Fatal(err)
	}
	for _, path := range []string{directory, fifo} {
		if _, err := ReadList(path, nil); err == nil || !strings.Contains(err.Error(), "not a regular file") {
			t.Errorf("%s: got %v", path, err)
		}
	}
}

func TestTheExampleIsRead(t *testing.T) {
	const want = "Mill Farm [100.64.0.7/32 2001:db8:0:700::/56] 0 0 | Village school [100.64.1.0/28 2001:db8:1::/48] 20000000 5000000 | Café Müller [100.64.0.9/32] 1500000 256000"
	list, err := ReadList("../../deploy/provider/subscribers.csv", nil)
	if got := described(list.Entries); err != nil || got != want {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestAnIDTellsRowsOfOneNameApart(t *testing.T) {
	const rows = "\n7,A. Farm,10.0.0.1\n8,A. Farm,10.0.0.2\n7,A. Farm,10.0.0.3\n7,Shop,10.0.0.4\n,Shop,10.0.0.5\n"
	const want = "A. Farm [10.0.0.1/32 10.0.0.3/32] 0 0 | A. Farm [10.0.0.2/32] 0 0 | Shop [10.0.0.4/32 10.0.0.5/32] 0 0"
	for _, header := range []string{"Customer ID,Name", "Account,Name", "account_no,Customer", "Account,Client", "Customer #,Subscriber", "Service ID,name", "ID,Name"} {
		list, err := ReadList(saved(t, header+",IP"+rows), nil)
		if err != nil || described(list.Entries) != want || list.Entries[1].ID != "8" {
			t.Errorf("%s: got %v, %v", header, list, err)
		}
		// A plain ID may only number the rows.
		if warned := strings.Contains(fmt.Sprint(list.Warnings), "line 3: a name is repeated"); warned != (header == "ID,Name") {
			t.Errorf("%s: the warnings are %q", header, list.Warnings)
		}
	}
}

func TestASubscriberWithNoAddressIsWarnedOf(t *testing.T) {
	list, err := ReadList(saved(t, libreHeader+"7,Ann,1,a,N,,,,1,1,2,1,\n7,Ann,2,b,N,,10.0.0.1,,1,1,2,1,\n8,Bo,3,c,N,,,,1,1,2,1,\n"), nil)
	if err != nil || len(list.Entries) != 1 || list.Entries[0].ID != "7" || len(list.Warnings) != 1 || !strings.Contains(list.Warnings[0], "list.csv: line 4: a subscriber with no address") {
		t.Errorf("got %v, %v", list, err)
	}
}

func TestBadRowsAreAllNamedUpToTen(t *testing.T) {
	_, err := ReadList(saved(t, "ip,down\n10.0.0.256,\n\"10.0.0.1,\n10.0.0.2,1M\n"+strings.Repeat("10.0.0.3,fast\n", 50)), nil)
	got := regexp.MustCompile(`line \d+|more than these 10`).FindAllString(fmt.Sprint(err), -1)
	if want := "[line 2 line 3 line 5 line 6 line 7 line 8 line 9 line 10 line 11 line 12 more than these 10]"; fmt.Sprint(got) != want {
		t.Errorf("got %v", err)
	}
}
