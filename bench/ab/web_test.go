package ab

import (
	"context"
	"encoding/json"
	"encoding/pem"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"headgate/bench/internal/load"
	"headgate/internal/units"
)

// fileServer, as its argument, makes the test binary a web server for the lab.
const fileServer = "serve-a-file"

func TestMain(m *testing.M) {
	if len(os.Args) == 2 && os.Args[1] == fileServer {
		log.Fatal(http.ListenAndServe(":8080", zeros(0)))
	}
	goleak.VerifyTestMain(m)
}

// zeros is a file without end, with a pause after each 10 kB. It ignores ranges.
func zeros(pause time.Duration) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		block := make([]byte, 10_000)
		for err := error(nil); err == nil; time.Sleep(pause) {
			_, err = w.Write(block)
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestAFileIsDownloadedInBothArmsAndItsSecretsAreKept(t *testing.T) {
	reserved, err := units.ParsePortRange(units.ReservedPorts)
	must(t, err)
	var mu sync.Mutex
	var order string
	files := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if mu.Lock(); reserved.Has(netip.MustParseAddrPort(r.RemoteAddr).Port()) {
			order += "p"
		} else {
			order += "h"
		}
		isTrial := len(order) == 2
		mu.Unlock()
		if isTrial {
			<-r.Context().Done()
			return
		}
		zeros(10*time.Millisecond)(w, r)
	}))
	files.Config.ErrorLog = log.New(io.Discard, "", 0)
	files.StartTLS()
	defer files.Close()
	roots := filepath.Join(t.TempDir(), "roots.pem")
	must(t, os.WriteFile(roots, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: files.Certificate().Raw}), 0o600))
	t.Setenv("SSL_CERT_FILE", roots)
	mirror := httptest.NewServer(http.RedirectHandler(files.URL+"/file?signature=sesame", http.StatusFound))
	defer mirror.Close()

	o := usualOptions(strings.Replace(mirror.URL, "://", "://me:sesame@", 1) + "/large.iso?key=sesame")
	o.Quick, o.Runs, o.Duration, o.Flows = true, 2, "1s", 1
	var progress strings.Builder
	result, err := compare(t.Context(), o, &progress)
	must(t, err)
	// The first request finds the file, and the second is the trial, which gets no answer and is made again.
	if order != "hpp"+"ph"+"hp" {
		t.Errorf("the server was asked by the arms %s", order)
	}
	for _, arm := range result.Rows[0].Arms {
		if rate := arm.Figures["rate.down"]; len(arm.Runs) != 2 || rate <= 0 || rate > 8.5 {
			t.Errorf("%s got %v Mbit/s of at most 8, in %d runs", arm.Name, rate, len(arm.Runs))
		}
	}
	saved, err := json.Marshal(result)
	must(t, err)
	if all := string(saved) + progress.String(); strings.Contains(all, "sesame") || !strings.Contains(string(saved), "/large.iso") {
		t.Errorf("the command is %q, and the progress:\n%s", result.Command, &progress)
	}
	if before, _, _ := strings.Cut(progress.String(), "[1/4]"); !strings.Contains(before, "move about") || !strings.Contains(before, "No headgate seems") {
		t.Errorf("before the first run, it said:\n%s", before)
	}
}

func TestAFileThatCannotServeIsRefusedWithTheCause(t *testing.T) {
	for mention, handler := range map[string]http.HandlerFunc{
		"404 Not Found": http.NotFound,
		"only 5 B":      func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "hello") },
		"only 300 kB": func(w http.ResponseWriter, r *http.Request) {
			http.ServeContent(w, r, "", time.Time{}, strings.NewReader(strings.Repeat("x", 300e3)))
		},
		"redirects": func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, "/?sesame", http.StatusFound) },
	} {
		server := httptest.NewServer(handler)
		err := Run(t.Context(), usualOptions(server.URL+"/?sesame"))
		if server.Close(); err == nil || !strings.Contains(err.Error(), mention) || strings.Contains(err.Error(), "sesame") {
			t.Errorf("the error %v should mention %s, and no secret", err, mention)
		}
	}
}

func TestAUsedPortIsFreeAtOnceAndATakenOneIsExplained(t *testing.T) {
	server := httptest.NewServer(http.NotFoundHandler())
	defer server.Close()
	to := netip.MustParseAddrPort(server.Listener.Addr().String())
	spare, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	spare.Close()
	free := netip.MustParseAddrPort(spare.Addr().String()).Port()

	d := newDialer(units.PortRange{First: to.Port(), Last: to.Port()}, "cubic")
	if _, err := d.dial(t.Context(), passthrough, to); err == nil || !strings.Contains(err.Error(), "--reserved-ports") {
		t.Errorf("with the only port taken, the error is %v", err)
	}
	d.reserved = units.PortRange{First: free, Last: free}
	for range 3 {
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
		conn, err := d.dial(ctx, passthrough, to)
		cancel()
		must(t, err)
		load.Reset(conn)
	}
}
