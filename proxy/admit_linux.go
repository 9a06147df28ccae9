package proxy

import "headgate/nfq"

// passReason says why a connection is not split. Empty means that it is.
type passReason string

const (
	split           passReason = ""
	passStopping    passReason = "stopping"
	passFull        passReason = "no room"
	passData        passReason = "data in the SYN"
	passIPOptions   passReason = "IP options"
	passSigned      passReason = "TCP-MD5 or TCP-AO"
	passMultipath   passReason = "MPTCP"
	passDialFailed  passReason = "dial failed"
	passNotAnswered passReason = "handshake failed"
)

// TCP option kinds that tie a connection to its two real ends.
const (
	optionMD5       = 19
	optionAO        = 29
	optionMultipath = 30
)

// load is what the proxy is carrying when a SYN arrives.
type load struct {
	stopping       bool
	opening, open  int
	connectionsCap int
}

// mostOpening bounds the dials and handshakes in progress.
const mostOpening = 1024

// admit is the one place that decides whether a SYN is to be split.
func admit(syn *nfq.SYN, now load) passReason {
	switch {
	case now.stopping:
		return passStopping
	case now.opening >= mostOpening || now.opening+now.open >= now.connectionsCap:
		return passFull
	case syn.Payload > 0:
		return passData
	case syn.HasIPOptions:
		return passIPOptions
	}
	for _, kind := range syn.Options {
		switch kind {
		case optionMD5, optionAO:
			return passSigned
		case optionMultipath:
			return passMultipath
		}
	}
	return split
}
