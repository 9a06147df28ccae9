package cli

import (
	"fmt"
	"net"
	"slices"
	"strings"

	"headgate/cc"

	"github.com/alecthomas/kong"
)

// completeCommand answers the scripts in deploy/completions. It prints each
// candidate on a line, with its help after a tab.
type completeCommand struct {
	// Words are the whole command line, up to the cursor.
	Words []string `arg:"" passthrough:"all"`
}

func (c *completeCommand) Run(parsed *kong.Context) error {
	for _, candidate := range complete(parsed.Model, c.Words[1:]) {
		fmt.Fprintf(parsed.Stdout, "%s\t%s\n", candidate.Word, candidate.Help)
	}
	return nil
}

func knownValues(flag *kong.Flag) (words []string) {
	switch flag.Name {
	case "cc":
		return append(cc.Names(), "kernel")
	case "link":
		interfaces, _ := net.Interfaces()
		for _, i := range interfaces {
			if i.Flags&net.FlagLoopback == 0 {
				words = append(words, i.Name)
			}
		}
	}
	return words
}

// A completion is a word that may come next.
type completion struct{ Word, Help string }

// complete lists the words that may replace the last of words, which follow the
// program's name. With none, the shell offers files.
func complete(app *kong.Application, words []string) []completion {
	if len(words) == 0 {
		words = []string{""}
	}
	typed, last := words[:len(words)-1], words[len(words)-1]
	if slices.Contains(typed, "--") {
		return nil
	}
	node, pending := follow(app.Node, typed)
	var candidates []completion
	offer := func(prefix string, flag *kong.Flag) {
		for _, word := range choices(flag) {
			candidates = append(candidates, completion{Word: prefix + word})
		}
	}
	name, _, assigns := strings.Cut(last, "=")
	switch flag := findFlag(node, name); {
	case pending != nil:
		offer("", pending)
	case assigns && flag != nil:
		offer(name+"=", flag)
	case strings.HasPrefix(last, "-"):
		for _, flag := range flagsInReach(node) {
			candidates = append(candidates, completion{"--" + flag.Name, flag.Help})
		}
	default:
		for _, command := range subcommands(node) {
			candidates = append(candidates, completion{command.Name, command.Help})
		}
	}
	return slices.DeleteFunc(candidates, func(c completion) bool { return !strings.HasPrefix(c.Word, last) })
}

// follow finds the command that the words name, and the flag that still lacks its value.
func follow(node *kong.Node, words []string) (_ *kong.Node, pending *kong.Flag) {
	for _, word := range words {
		flag := findFlag(node, word)
		child := slices.IndexFunc(node.Children, func(child *kong.Node) bool { return child.Name == word })
		switch {
		case pending != nil:
			pending = nil
		case flag != nil && takesValue(flag):
			pending = flag
		case child >= 0:
			node = node.Children[child]
		case flag == nil:
			node = orDefault(node)
		}
	}
	return node, pending
}

// orDefault gives the sub-command whose name may be left out, if there is one.
func orDefault(node *kong.Node) *kong.Node {
	if node.DefaultCmd != nil {
		return node.DefaultCmd
	}
	return node
}

func flagsInReach(node *kong.Node) (flags []*kong.Flag) {
	for node = orDefault(node); node != nil; node = node.Parent {
		flags = append(flags, ownFlags(node)...)
	}
	return flags
}

func findFlag(node *kong.Node, word string) *kong.Flag {
	for _, flag := range flagsInReach(node) {
		if word == "--"+flag.Name || flag.Short != 0 && word == "-"+string(flag.Short) {
			return flag
		}
	}
	return nil
}

func choices(flag *kong.Flag) []string {
	if flag.Enum != "" {
		return flag.EnumSlice()
	}
	if strings.Contains(flag.PlaceHolder, "|") {
		// Capitals stand for what the user makes up.
		return slices.DeleteFunc(strings.Split(flag.PlaceHolder, "|"), func(word string) bool { return word != strings.ToLower(word) })
	}
	return knownValues(flag)
}
