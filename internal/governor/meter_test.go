package governor

import (
	"testing"
	"time"
)

func TestUsualTickFollowsASlowCPUAndNotAStall(t *testing.T) {
	const quick, slow = 50 * time.Microsecond, time.Millisecond
	var e effort
	run := func(ticks int, took time.Duration) time.Duration {
		for range ticks {
			e.add(took, time.Millisecond)
		}
		return e.usual
	}
	run(200, quick)
	if usual := run(3, 100*time.Millisecond); usual > 2*quick {
		t.Errorf("three stalls made it %v", usual)
	}
	if usual := run(200, slow); usual < slow*9/10 || usual > slow {
		t.Errorf("ticks of %v made it %v", slow, usual)
	}
	if usual := run(50, quick); usual > 2*quick {
		t.Errorf("it stays at %v", usual)
	}
}
