package proxy

import (
	"testing"

	"headgate/nfq"
)

func TestAdmit(t *testing.T) {
	roomy := load{connectionsCap: 5000}
	for name, test := range map[string]struct {
		syn  nfq.SYN
		now  load
		want passReason
	}{
		"usual options":            {nfq.SYN{Options: []uint8{2, 4, 8, 1, 3}}, roomy, split},
		"Fast Open cookie request": {nfq.SYN{Options: []uint8{2, 34}}, roomy, split},
		"data":                     {nfq.SYN{Payload: 1}, roomy, passData},
		"IP options":               {nfq.SYN{HasIPOptions: true}, roomy, passIPOptions},
		"MD5":                      {nfq.SYN{Options: []uint8{2, 19}}, roomy, passSigned},
		"AO":                       {nfq.SYN{Options: []uint8{29, 2}}, roomy, passSigned},
		"MPTCP":                    {nfq.SYN{Options: []uint8{2, 4, 30}}, roomy, passMultipath},
		"stopping":                 {nfq.SYN{}, load{stopping: true, connectionsCap: 5000}, passStopping},
		"last place":               {nfq.SYN{}, load{opening: 4, open: 5, connectionsCap: 10}, split},
		"full":                     {nfq.SYN{}, load{opening: 5, open: 5, connectionsCap: 10}, passFull},
		"last dial":                {nfq.SYN{}, load{opening: mostOpening - 1, connectionsCap: 5000}, split},
		"too many dials":           {nfq.SYN{}, load{opening: mostOpening, connectionsCap: 5000}, passFull},
		"too few descriptors":      {nfq.SYN{}, load{connectionsCap: -10}, passFull},
	} {
		if got := admit(&test.syn, test.now); got != test.want {
			t.Errorf("%s: the reason to pass is %q, want %q", name, got, test.want)
		}
	}
}
