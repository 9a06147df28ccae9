package cli

import "testing"

func TestHelpIsNeverReadAsRoff(t *testing.T) {
	for text, want := range map[string]string{
		".so /etc/passwd":    `\&.so /etc/passwd`,
		"one\n.two":          "one\n\\&.two",
		`'all', or "--x\y".`: `\(aqall\(aq, or \(dq\-\-x\ey\(dq.`,
	} {
		if got := roffEscape(text); got != want {
			t.Errorf("%q becomes %q, want %q", text, got, want)
		}
	}
}
