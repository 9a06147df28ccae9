package page

import (
	"cmp"
	"embed"
	"encoding/json"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"time"

	"headgate/internal/status"
)

//go:embed assets
var assets embed.FS

var fixedHeaders = map[string]string{
	"Cache-Control":                "no-store",
	"Content-Security-Policy":      "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
	"Cross-Origin-Resource-Policy": "same-origin",
	"Referrer-Policy":              "no-referrer",
	"X-Content-Type-Options":       "nosniff",
}

// handler repeats nothing of a request.
func (s *Server) handler() http.Handler {
	files, _ := fs.Sub(assets, "assets") // it is there
	routes := http.NewServeMux()
	routes.Handle("GET /", http.FileServerFS(files))
	routes.HandleFunc("GET /metrics", s.serveMetrics)
	routes.HandleFunc("GET /status.json", func(w http.ResponseWriter, _ *http.Request) {
		writeJSON(w, viewOf(s.snapshot(status.Query{NoFlows: true})))
	})
	routes.HandleFunc("GET /subscribers.json", s.serveSubscribers)
	routes.HandleFunc("GET /history.json", s.serveHistory)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		defer s.outlivePanic()
		for name, value := range fixedHeaders {
			w.Header().Set(name, value)
		}
		if s.admit(w, r) {
			routes.ServeHTTP(w, r)
		}
	})
}

// admit answers a request that may not be served.
func (s *Server) admit(w http.ResponseWriter, r *http.Request) bool {
	config := s.config.Load()
	arrivedAt, _ := r.Context().Value(http.LocalAddrContextKey).(net.Addr)
	if !config.serves(r.Host, addressOf(arrivedAt).Addr()) {
		http.Error(w, "This Host is not the gateway's. Use its address, or add the name to --http-host.", http.StatusForbidden)
		return false
	}
	right, mustWait := config.password == "", false
	if _, guess, given := r.BasicAuth(); given && !right {
		client, _ := netip.ParseAddrPort(r.RemoteAddr)
		right, mustWait = s.guard.try(client.Addr().Unmap(), guess, config.password, time.Now())
	}
	if mustWait {
		w.Header().Set("Retry-After", fmt.Sprint(guessCost.Seconds()))
		http.Error(w, "Too many wrong passwords. Wait a few seconds.", http.StatusTooManyRequests)
	} else if !right {
		w.Header().Set("WWW-Authenticate", `Basic realm="headgate", charset="UTF-8"`)
		http.Error(w, "Give the password, with any user name.", http.StatusUnauthorized)
	}
	return right
}

func writeJSON[T view | matchesView | historyView](w http.ResponseWriter, body T) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(body) // the client has gone
}

// mostRows bounds an answer, which the page asks for each second.
const mostRows = 500

// serveSubscribers lists those of the link that is named, or else of the first that has any.
func (s *Server) serveSubscribers(w http.ResponseWriter, r *http.Request) {
	if r.ParseForm() != nil {
		http.Error(w, "The query is not properly escaped.", http.StatusBadRequest)
		return
	}
	query, err := status.ParseQuery(r.FormValue("find"), r.FormValue("sort"), r.FormValue("top"), mostRows)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	for _, link := range s.snapshot(query).Links {
		if name := r.FormValue("link"); link.Subscribers != nil && (name == "" || name == link.Name) {
			writeJSON(w, matchesView{link.Subscribers.Found, append([]status.Subscriber{}, link.Subscribers.List...)})
			return
		}
	}
	http.Error(w, "There is no such link with subscribers.", http.StatusNotFound)
}

// serveHistory gives some seconds of a link, which end ago seconds before now. Times are
// relative, as the gateway's clock may differ from the browser's.
func (s *Server) serveHistory(w http.ResponseWriter, r *http.Request) {
	seconds, badSeconds := strconv.ParseUint(r.FormValue("seconds"), 10, 31)
	ago, badAgo := strconv.ParseUint(cmp.Or(r.FormValue("ago"), "0"), 10, 31)
	if badSeconds != nil || badAgo != nil {
		http.Error(w, "seconds and ago take whole numbers.", http.StatusBadRequest)
		return
	}
	now := time.Now()
	until := now.Add(-time.Duration(ago) * time.Second)
	step, points := s.history.Load().Points(r.FormValue("link"), until.Add(-time.Duration(seconds)*time.Second), until)
	writeJSON(w, historyView{float64(now.UnixMilli()) / 1000, step, points})
}
