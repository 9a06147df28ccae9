package lab

import (
	"strings"
	"testing"

	"headgate/bench/internal/link"
	"headgate/bench/internal/scenario"
)

func set(t *testing.T, name, against string) (*scenario.Case, []Shaper) {
	t.Helper()
	cases, err := scenario.Open(name, scenario.Overrides{Seed: 1})
	if err != nil {
		t.Fatal(err)
	}
	rivals, err := ParseRivals([]string{against})
	if err != nil {
		t.Fatal(err)
	}
	return &cases[0], Shapers(&cases[0], rivals)
}

func TestShapersAreSetForTheLink(t *testing.T) {
	const cable = "shaped to 95% of the link's rate: 47.5 Mbit/s down, 9.5 Mbit/s up"
	for _, test := range []struct{ scenario, against, want string }{
		{"cable-up", "CAKE, fq-codel,cake:95%", "cake " + cable + "; fq_codel " + cable},
		{"cable-up", "cake:low,cake:high", "cake " + cable},
		{"outage", "cake", "cake " + cable},
		{"dsl", "cake:85%", "cake:85% shaped to 85% of the link's rate: 6.8 Mbit/s down, 680 kbit/s up"},
		{"steps", "cake,cake:low", "cake:high shaped to 95% of the link's high rate: 47.5 Mbit/s down, 9.5 Mbit/s up; " +
			"cake:low shaped to 95% of the link's low rate: 9.5 Mbit/s down, 1.9 Mbit/s up"},
		{"steps", "cake:100%:mean", "cake:mean:100% shaped to 100% of the link's mean rate: 34 Mbit/s down, 6.8 Mbit/s up"},
	} {
		_, shapers := set(t, test.scenario, test.against)
		var got []string
		for _, s := range shapers {
			got = append(got, s.String()+" "+s.Detail())
		}
		if strings.Join(got, "; ") != test.want {
			t.Errorf("%s against %s:\n got %q\nwant %q", test.scenario, test.against, got, test.want)
		}
	}
}

func TestATracesLevelsLieEitherSideOfItsMean(t *testing.T) {
	c, shapers := set(t, "cellular", "cake:100%")
	for _, d := range link.Directions {
		mean, above, below := c.Link.Rate(d, 0), shapers[0].Rates[d], shapers[1].Rates[d]
		if above < 1.2*mean || above > 3*mean || below > 0.8*mean || below < 0.1*mean {
			t.Errorf("%s: %g and %g around %g", d, below, above, mean)
		}
	}
}

func TestBadChoicesAreRefused(t *testing.T) {
	for _, bad := range []string{"", "pie", "cake,", "cake:", "cake:0%", "cake:101%", "cake:90%:80%", "cake:low:high", "cake:50Mbit"} {
		if rivals, err := ParseRivals([]string{bad}); err == nil {
			t.Errorf("%q became %v", bad, rivals)
		}
	}
}
