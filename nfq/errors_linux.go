package nfq

import "errors"

// Why a SYN passes without being offered to the caller.
var (
	ErrMalformed = errors.New("the SYN does not parse")
	ErrOverflow  = errors.New("the queue overflowed")
)

// Why Dial or Take fails, where the responder is not the cause.
var (
	// ErrAsymmetric says that answers to the initiator do not cross this gateway.
	ErrAsymmetric = errors.New("the route is asymmetric")
	ErrOwn        = errors.New("the connection ends at the gateway")
	ErrOffload    = errors.New("the connection cannot be kept out of the flowtables")

	errDropped   = errors.New("the gateway's firewall has dropped the SYN")
	errIgnored   = errors.New("our listener has not answered the SYN")
	errAbandoned = errors.New("the initiator gave up")
)
