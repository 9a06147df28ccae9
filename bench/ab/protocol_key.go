package ab

import (
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"

	"headgate/internal/input"
)

const (
	// stretching makes each guess at an overheard token cost tens of milliseconds.
	stretching       = 200_000
	longestToken     = 1024
	largestTokenFile = 4096
	// A strongToken is too long to guess, if it is random.
	strongToken = 16
)

// Token is the flags that give the shared secret, tagged for kong.
type Token struct {
	Token     string `env:"HEADGATE_TOKEN" placeholder:"T" help:"The secret that serve and ab share. Other users of a machine can read a command line, so prefer the variable or a file."`
	TokenFile string `placeholder:"FILE" help:"Read the token from FILE instead."`
}

// Key reads the token and stretches it. A weak one could be guessed by an eavesdropper.
func (t Token) Key() (key Key, weak bool, err error) {
	text := t.Token
	if t.TokenFile != "" {
		if text, err = readToken(t.TokenFile); err != nil {
			return key, false, fmt.Errorf("--token-file: %w", err)
		}
	}
	switch text = strings.TrimSpace(text); {
	case text == "":
		return key, false, fmt.Errorf("a token is needed: give serve and ab the same one, such as %s, by --token, --token-file or HEADGATE_TOKEN", rand.Text())
	case len(text) > longestToken:
		return key, false, fmt.Errorf("the token is over %d bytes long: give one line, such as %s", longestToken, rand.Text())
	}
	stretched, err := pbkdf2.Key(sha256.New, text, []byte("headgate serve token"), stretching, len(key))
	copy(key[:], stretched)
	return key, len(text) < strongToken, err
}

func readToken(path string) (string, error) {
	text, err := input.Bytes(path, largestTokenFile)
	return string(text), err
}

// Key signs messages. The token gives one, and each session has its own.
type Key [sha256.Size]byte

// purpose keeps a signature from serving for anything else.
type purpose byte

const (
	forSession purpose = iota
	forHello
	forRequest
	forReply
	forProbe
	forEcho
)

// ErrForged means that bytes were not signed with the key.
var ErrForged = errors.New("a message was not signed with the token")

func (k *Key) sign(p purpose, parts ...[]byte) []byte {
	mac := hmac.New(sha256.New, k[:])
	mac.Write([]byte{byte(p)})
	for _, part := range parts {
		mac.Write(part)
	}
	return mac.Sum(nil)
}

// signed says whether a message ends in its signature, cut to size.
func (k *Key) signed(p purpose, message []byte, size int) bool {
	body := len(message) - size
	return body >= 0 && hmac.Equal(message[body:], k.sign(p, message[:body])[:size])
}
