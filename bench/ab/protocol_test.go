package ab

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"headgate/bench/internal/link"
	_ "headgate/internal/testkit/seeded"
)

var key, otherKey = Key{1}, Key{2}

func TestTheTokenIsReadAsPeopleSaveIt(t *testing.T) {
	path := filepath.Join(t.TempDir(), "token")
	fromFlag, weak, err := Token{Token: "hi"}.Key()
	if err != nil || !weak || fromFlag == (Key{}) {
		t.Fatalf("the flag gives %x (weak: %v, error: %v)", fromFlag, weak, err)
	}
	for _, saved := range []string{"\uFEFFhi\r\n", "\xff\xfeh\x00i\x00\r\x00\n\x00"} {
		if err := os.WriteFile(path, []byte(saved), 0o600); err != nil {
			t.Fatal(err)
		}
		if fromFile, _, err := (Token{Token: "from the environment", TokenFile: path}).Key(); err != nil || fromFile != fromFlag {
			t.Errorf("the file %q gives another key (error: %v)", saved, err)
		}
	}
	for mention, token := range map[string]Token{
		"HEADGATE_TOKEN": {Token: " "}, "--token-file": {TokenFile: path + ".missing"}, "one line": {Token: strings.Repeat("x", 2000)},
	} {
		if _, _, err := token.Key(); err == nil || !strings.Contains(err.Error(), mention) {
			t.Errorf("the error %v does not mention %s", err, mention)
		}
	}
}

func TestAddressesGetThePort(t *testing.T) {
	for text, want := range map[string]string{
		"example.org": "example.org:9809", "example.org:7": "example.org:7", "192.0.2.7": "192.0.2.7:9809", ":7": ":7",
		"2001:db8::7": "[2001:db8::7]:9809", "[2001:db8::7]": "[2001:db8::7]:9809", "[2001:db8::7]:7": "[2001:db8::7]:7",
		"example.org/large.iso": "", "example.org:http": "", "example.org:70000": "", "me@example.org": "", "a:b:c": "",
	} {
		if got, err := WithPort(text); got != want || (err == nil) != (want != "") {
			t.Errorf("%q becomes %q (error: %v), want %q", text, got, err, want)
		}
	}
}

func flipped(t *rapid.T, message []byte) []byte {
	bit := rapid.IntRange(0, 8*len(message)-1).Draw(t, "bit")
	message = slices.Clone(message)
	message[bit/8] ^= 1 << (bit % 8)
	return message
}

func TestAHelloIsReadOnlyWholeAndWithItsKey(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		flow := Flow{
			rapid.Uint32().Draw(t, "run"), rapid.SampledFrom(link.Directions[:]).Draw(t, "direction"),
			rapid.IntRange(0, MostFlows).Draw(t, "index"), time.Duration(rapid.Int64().Draw(t, "zero")),
		}
		hello := FlowHello(&key, 7, flow)
		if got, err := hello.Flow(&key); err != nil || got != flow || hello.Session() != 7 {
			t.Fatalf("%+v is read as %+v (error: %v)", flow, got, err)
		}
		changed := Hello(flipped(t, hello[:]))
		_, withOtherKey := hello.Flow(&otherKey)
		if _, err := changed.Flow(&key); err == nil || withOtherKey == nil {
			t.Fatalf("a changed bit gives %v, and another key %v", err, withOtherKey)
		}
	})
}

func TestAProbeIsReadOnlyWholeAndInItsDirection(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		probe := Probe{
			rapid.Uint32().Draw(t, "session"), rapid.Uint32().Draw(t, "number"),
			time.Duration(rapid.Int64().Draw(t, "reached")), time.Duration(rapid.Uint32().Draw(t, "held")) * time.Microsecond,
		}
		asked, echo := probe.Ask(&key), probe.Echo(&key)
		if got, ok := ReadEcho(&key, echo); !ok || got != probe || len(echo) != len(asked) {
			t.Fatalf("%+v is read as %+v", probe, got)
		}
		if _, ok := ReadProbe(&key, asked); !ok || ProbeSession(asked) != probe.Session {
			t.Fatal("a probe is refused")
		}
		// An echo that passed for a probe could go between two servers for ever.
		for _, datagram := range [][]byte{echo, flipped(t, asked), asked[1:], append(asked, 0), probe.Ask(&otherKey)} {
			if _, ok := ReadProbe(&key, datagram); ok {
				t.Fatalf("%x passes for the probe %x", datagram, asked)
			}
		}
	})
}

func TestARequestCannotBeChangedRepeatedOrReflected(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var wire bytes.Buffer
		if err := send(&Channel{Key: key, conn: &wire}, forRequest, Request{Version: 3}); err != nil {
			t.Fatal(err)
		}
		sent := wire.Bytes()
		reading := func(b []byte) *Channel { return &Channel{Key: key, conn: bytes.NewBuffer(b)} }
		twice := reading(slices.Concat(sent, sent))
		if got, err := twice.Request(); err != nil || got.Version != 3 {
			t.Fatalf("read %+v (error: %v)", got, err)
		}
		_, repeated := twice.Request()
		_, changed := reading(flipped(t, sent)).Request()
		_, reflected := receive[Reply](reading(sent), forReply, largestReply)
		if !errors.Is(repeated, ErrForged) || changed == nil || !errors.Is(reflected, ErrForged) {
			t.Fatalf("repeated: %v; changed: %v; reflected: %v", repeated, changed, reflected)
		}
	})
}

// FuzzMessages gives each parser the bytes as a peer without the token would send them, and signed, as a client with the token could.
func FuzzMessages(f *testing.F) {
	hello := FlowHello(&key, 1, Flow{})
	f.Add(hello[:])
	f.Add(Probe{Session: 1}.Ask(&key))
	f.Add([]byte(`{"run":{"number":1,"settle":1,"duration":2,"flows":[4,4],"chunk":[2896,2896],"bytes":[1,1]}}`))
	f.Add([]byte(`{"outcome":{"up":{"flows":[[1,2],null]}}}`))
	f.Fuzz(func(t *testing.T, input []byte) {
		var hello Hello
		copy(hello[:], input)
		var answer bytes.Buffer
		_, flowErr := hello.Flow(&otherKey)
		_, helloErr := hello.Answer(&answer, &otherKey)
		_, isProbe := ReadProbe(&otherKey, input)
		_, requestErr := (&Channel{Key: otherKey, conn: bytes.NewBuffer(input)}).Request()
		if flowErr == nil || helloErr == nil || answer.Len() > 0 || isProbe || requestErr == nil {
			t.Fatal("unsigned bytes were accepted")
		}
		if ProbeSession(input) != 0 && len(input) != ProbeSize {
			t.Fatal("a datagram of another size could be echoed")
		}

		hello = newHello(&key, 1, [nonceSize]byte(hello.body()))
		if flow, err := hello.Flow(&key); err == nil && (!slices.Contains(link.Directions[:], flow.Direction) || flow.Index < 0) {
			t.Fatalf("accepted %+v", flow)
		}
		signed := func(p purpose) io.ReadWriter {
			return bytes.NewBuffer(slices.Concat(binary.BigEndian.AppendUint32(nil, uint32(len(input))), input, (&Channel{Key: key}).signNext(p, input)))
		}
		if request, err := (&Channel{Key: key, conn: signed(forRequest)}).Request(); err == nil && request.Run != nil && request.Run.Check() == nil {
			if run := request.Run; run.Duration <= 0 || run.Duration > LongestRun || slices.Min(run.Flows[:]) < 0 || slices.Max(run.Flows[:]) > MostFlows {
				t.Fatalf("accepted %+v", run)
			}
		}
		if reply, err := receive[Reply](&Channel{Key: key, conn: signed(forReply)}, forReply, largestReply); err == nil {
			reply.Outcome.Up.Bytes(0, 10)
		}
	})
}
