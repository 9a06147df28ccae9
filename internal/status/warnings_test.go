package status

import (
	"errors"
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
)

func TestWarningsStayUntilClearedOrLapsed(t *testing.T) {
	var board Board
	log := zap.New(watcher{&board})
	codesAt := func(later time.Duration) (codes []Code) {
		for _, w := range board.Active(time.Now().Add(later)) {
			codes = append(codes, Code(w.Code))
		}
		return codes
	}
	log.Warn("gone", LinkMissing.Field(), zap.Error(errors.New("first")))
	since := board.Active(time.Now())[0].Since
	log.Warn("gone", LinkMissing.Field(), zap.Error(errors.New("second")), zap.String("reason", "less exact"))
	log.Warn("back", RoutesMoved.Field())
	if w := board.Active(time.Now())[0]; w.Detail != "second" || !w.Since.Equal(since) || w.Fix == "" {
		t.Errorf("the warning is %+v", w)
	}
	if now, later := codesAt(0), codesAt(time.Hour); !slices.Equal(now, []Code{LinkMissing, RoutesMoved}) || !slices.Equal(later, []Code{LinkMissing}) {
		t.Errorf("in force are %v, and later %v", now, later)
	}
	log.Info("found", LinkMissing.Gone())
	if now := codesAt(0); !slices.Equal(now, []Code{RoutesMoved}) {
		t.Errorf("after clearing, in force are %v", now)
	}
	if log.Core().Enabled(zap.DebugLevel) {
		t.Error("the board makes the log verbose")
	}
}

func TestManualHasJustTheCodes(t *testing.T) {
	manual, err := os.ReadFile("../../docs/troubleshooting.md")
	if err != nil {
		t.Fatal(err)
	}
	var documented []Code
	for _, heading := range regexp.MustCompile(`(?m)^### (\S+)$`).FindAllSubmatch(manual, -1) {
		documented = append(documented, Code(heading[1]))
	}
	if !slices.Equal(documented, Codes()) {
		t.Errorf("docs/troubleshooting.md has the sections\n%v, want\n%v", documented, Codes())
	}
}

func TestEveryWarningOfTheDaemonHasACode(t *testing.T) {
	var found int
	for _, folder := range []string{"cli", "internal", "nfq", "proxy", "splice"} {
		err := filepath.WalkDir("../../"+folder, func(path string, _ fs.DirEntry, err error) error {
			if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
				return err
			}
			source, err := os.ReadFile(path)
			if err != nil {
				return err
			}
			file, err := parser.ParseFile(token.NewFileSet(), path, source, 0)
			if err != nil {
				return err
			}
			for node := range ast.Preorder(file) {
				if call, ok := node.(*ast.CallExpr); ok && logsAWarning.Match(source[call.Fun.Pos()-1:call.Fun.End()-1]) {
					if found++; !strings.Contains(string(source[call.Pos()-1:call.End()-1]), ".Field()") {
						t.Errorf("%s: no code in %s", path, source[call.Pos()-1:call.End()-1])
					}
				}
			}
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	if found < 10 {
		t.Errorf("only %d warnings were found, so the search is broken", found)
	}
}

var logsAWarning = regexp.MustCompile(`(?i)(\.Warn|log\w*\.Error)$`)
