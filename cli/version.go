package cli

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"
	"strings"
)

// version is set by a release's build, with -ldflags "-X headgate/cli.version=1.2.3".
var version string

// archivedCommit is filled in by `git archive`, whose result has no .git for Go to read.
const archivedCommit = "$Format:%H$"

func buildVersion() string {
	if build, found := debug.ReadBuildInfo(); version == "" && found {
		return build.Main.Version
	}
	return version
}

func buildCommit() string {
	settings := map[string]string{}
	if build, found := debug.ReadBuildInfo(); found {
		for _, s := range build.Settings {
			settings[s.Key] = s.Value
		}
	}
	switch commit := cmp.Or(settings["vcs.revision"], archivedCommit); {
	case strings.HasPrefix(commit, "$"):
		return "commit unknown: build with make, or with -buildvcs=true"
	case settings["vcs.modified"] == "true":
		return fmt.Sprintf("commit %.12s, modified", commit)
	default:
		return fmt.Sprintf("commit %.12s", commit)
	}
}

func versionLine() string {
	return fmt.Sprintf("headgate %s (%s, %s/%s, %s)", buildVersion(), runtime.Version(), runtime.GOOS, runtime.GOARCH, buildCommit())
}

type versionCommand struct{}

// Run prints the version.
func (versionCommand) Run() error {
	_, err := fmt.Println(versionLine())
	return err
}
