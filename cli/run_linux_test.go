package cli

import (
	"math"
	"strings"
	"testing"
	"time"

	"headgate/proxy"
)

// configure reads the flags of `headgate run`, and starts nothing.
func configure(flags string) (proxy.Config, error) {
	var cli commands
	if _, err := parse(newParser(&cli), strings.Fields("run --link wan0 "+flags)); err != nil {
		return proxy.Config{}, err
	}
	return cli.Run.config()
}

func TestRunDefaults(t *testing.T) {
	c, err := configure("")
	if err != nil || c.Links[0].Algorithm.Name != "knee" || c.Links[0].RefuseQUIC || c.Links[0].Up.Ceiling != 0 || c.Links[0].Down.Target != 0 {
		t.Errorf("the configuration is %+v (error: %v)", c, err)
	}
}

func TestRunFlagsReachTheProxy(t *testing.T) {
	// 12 Mbit/s is 1000 full packets a second, with 1448 bytes of data in each.
	c, err := configure("--quic tcp --record file --target 5ms --up 12Mbit --down 120Mbit")
	if err != nil || c.Links[0].Name != "wan0" || !c.Links[0].RefuseQUIC || c.Record != "file" ||
		c.Links[0].Up.Target != 5*time.Millisecond || c.Links[0].Down.Target != 5*time.Millisecond ||
		math.Round(c.Links[0].Up.Ceiling) != 1_448_000 || math.Round(c.Links[0].Down.Ceiling) != 14_480_000 {
		t.Errorf("the configuration is %+v (error: %v)", c, err)
	}
}

func TestRunFlagErrorsNameTheFlagAndTheFix(t *testing.T) {
	for flags, mentions := range map[string][]string{
		"--exclude 22,example.org":       {"--exclude", "example.org", "192.0.2.7"},
		"--only 22":                      {"--only", "192.0.2.7"},
		"--marks 0x7":                    {"--marks", "two"},
		"--marks top":                    {"--marks", "0x60000000"},
		"--keepalive 10h":                {"--keepalive", "9h"},
		"--grace 2":                      {"--grace", "2s"},
		"--reserved-ports 9-1":           {"--reserved-ports", "9810-9873", "off"},
		"--max-dials 0":                  {"--max-dials", "1000"},
		"--max-connections many":         {"--max-connections", "1000"},
		"--max-buffered 0MB":             {"--max-buffered", "32MB"},
		"--subscribers 10.0.0.0/33":      {"--subscribers", "10.0.0.0/33"},
		"--delegated-prefix 129":         {"--delegated-prefix", "56"},
		"--subscriber-idle 1ms":          {"--subscriber-idle", "10m"},
		"--subscriber-list /nowhere.csv": {"/nowhere.csv"},
		"--link wan0":                    {"--link", "twice"},
		"--link a,b:up=1Mbit":            {"--link", "one name"},
		"--link a:dwon=1Mbit":            {`--link "a"`, "dwon", "down"},
		"--link a:":                      {`--link "a"`, "KEY=VALUE"},
		"--link a:up=1Mbit,up=2Mbit":     {`--link "a"`, "twice"},
		"--link a:up=1,5Mbit":            {`--link "a"`, "5Mbit"},
		"--link a:target=5":              {`--link "a": target`, "5ms"},
		"--link a:quic=no":               {`--link "a"`, "tcp"},
		"--up 1Mbit --link a:cc=bfa":     {`--link "a": up`, "--cc knee"},
		"--cc nosuch":                    {"nosuch", "knee"},
		"--quic block":                   {"--quic", "tcp"},
		"--log-format xml":               {"--log-format", "json"},
		"--target 5":                     {"--target", "5ms"},
		"--target 0ms":                   {"--target", "5ms"},
		"--up 10":                        {"--up", "10Mbit"},
		"--down fast":                    {"--down", "50Mbit"},
		"--down 0Mbit":                   {"--down", "50Mbit"},
		"--cc bfa --down 1Mbit":          {"--down", "--cc knee"},
		"--cc kernel --target 5ms":       {"--target", "--cc knee"},
	} {
		_, err := configure(flags)
		for _, want := range mentions {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%s fails with %v, want a mention of %s", flags, err, want)
			}
		}
	}
}
