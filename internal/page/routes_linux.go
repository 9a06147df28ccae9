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

	"headgate/internal/history"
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
	routes.HandleFunc("GET /metrics/subscribers", s.serveSubscriberMetrics)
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

// readQuery answers a request that has a bad one.
func readQuery(w http.ResponseWriter, r *http.Request, usualTop string, mostTop int) (query status.Query, isGood bool) {
	if r.ParseForm() != nil {
		http.Error(w, "The query is not properly escaped.", http.StatusBadRequest)
		return query, false
	}
	query, err := status.ParseQuery(r.FormValue("find"), r.FormValue("node"), r.FormValue("sort"), cmp.Or(r.FormValue("top"), usualTop), mostTop)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
	}
	query.NoFlows = true
	return query, err == nil
}

// search asks the link that is named, or else the first that has subscribers. They are nil if there is none.
func (s *Server) search(name string, query status.Query) status.Link {
	for _, link := range s.snapshot(query).Links {
		if link.Subscribers != nil && (name == "" || name == link.Name) {
			return link
		}
	}
	return status.Link{}
}

func (s *Server) serveSubscribers(w http.ResponseWriter, r *http.Request) {
	query, isGood := readQuery(w, r, "", mostRows)
	if query.WithIdle = true; !isGood {
		return
	}
	if found := s.search(r.FormValue("link"), query).Subscribers; found != nil {
		writeJSON(w, matchesView{found.Found, append([]status.Subscriber{}, found.List...), found.Network})
	} else {
		http.Error(w, "There is no such link with subscribers.", http.StatusNotFound)
	}
}

// historyOf is that of a subscriber, by its first prefix, or else of a node. It has no name if there is no such one.
func (s *Server) historyOf(r *http.Request, from, until, now time.Time) historyView {
	past := historyView{Step: status.UsageStep.Seconds(), Points: []history.Point{}}
	query := status.Query{NoFlows: true, Top: 1}
	if query.Key, _ = netip.ParsePrefix(r.FormValue("subscriber")); !query.Key.IsValid() {
		query.Node = r.FormValue("node")
	}
	link := s.search(r.FormValue("link"), query)
	var fingerprint uint64
	switch found := link.Subscribers; {
	case link.HasReachedNode():
		past.Name, fingerprint = found.Network.Nodes[0].Name, found.Network.Nodes[0].Fingerprint
	case query.Key.IsValid() && found != nil && len(found.List) > 0:
		past.Name, fingerprint = cmp.Or(found.List[0].Name, query.Key.String()), found.List[0].Fingerprint
	default:
		return past
	}
	past.Points = history.PointsOf(s.history.Load().Usage(link.Name, fingerprint, from, until), now)
	return past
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
	from := until.Add(-time.Duration(seconds) * time.Second)
	var past historyView
	if r.FormValue("subscriber") != "" || r.FormValue("node") != "" {
		past = s.historyOf(r, from, until, now)
	} else {
		past.Step, past.Points = s.history.Load().Points(r.FormValue("link"), from, until)
	}
	past.Now = float64(now.UnixMilli()) / 1000
	writeJSON(w, past)
}
