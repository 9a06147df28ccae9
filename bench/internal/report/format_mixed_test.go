package report

import (
	"testing"

	"headgate/bench/internal/measure"
)

func TestGoodputBesideQUICIsThatOfBoth(t *testing.T) {
	arm := Arm{Figures: measure.Figures{"rate.down": 23, "goodput.down": 49, "rate.all-down": 47, "goodput.all-down": 99}}
	if got, want := arm.goodput("down"), "47 Mbit/s (99.0%)"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
