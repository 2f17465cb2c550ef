package access

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"regexp"
	"strings"
)

// A token is its name, a mark, and 130 random bits. With that many, a fast hash is enough.
const mark = ".mst_"

var tokenShape = regexp.MustCompile(`([A-Za-z0-9][\w-]*)\.mst_[A-Z2-7]{26}`)

func newToken(name string) string { return name + mark + rand.Text() }

func hashOf(token string) string {
	sum := sha256.Sum256([]byte(token))
	return hex.EncodeToString(sum[:])
}

// NameIn returns the name of a token that a text holds, or "" if it holds none.
func NameIn(text string) string {
	if !strings.Contains(text, mark) {
		return ""
	}
	if found := tokenShape.FindStringSubmatch(text); found != nil {
		return found[1]
	}
	return ""
}

// Hide leaves only the name of any token in a text.
func Hide(text string) string { return tokenShape.ReplaceAllString(text, "${1}"+mark+"…") }
