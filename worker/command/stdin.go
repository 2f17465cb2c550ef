package command

import (
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/muster/muster/internal/yamlfile"
)

// The values of "stdin". A type that gives neither gets the payload.
const (
	stdinPayload = "payload"
	stdinNone    = "none"
)

func readStdin(n yamlfile.Node) (string, error) {
	text, err := n.Text()
	if err == nil && text != stdinPayload && text != stdinNone {
		err = n.Errorf("\"stdin\" is payload or none, and not %.80q", text)
	}
	return text, err
}

// wrappers run the program that is named after their own options.
var wrappers = []string{
	"exec", "command", "env", "nice", "ionice", "nohup", "setsid", "stdbuf", "time", "timeout", "sudo", "doas", "taskset", "chrt", "flock", "numactl", "sshpass", "xvfb-run",
}

// misreadsPayload names the program that would take the payload for a person's typing, or is "".
func (t *Type) misreadsPayload() string {
	if t.stdin != "" || t.run == nil || t.warm != nil {
		return ""
	}
	if t.run.script != "" {
		return firstMisreader(callsIn(t.run.script))
	}
	var words []string
	for _, arg := range t.run.args {
		words = append(words, arg.outline())
	}
	// An image that is named for ffmpeg has that as its ENTRYPOINT.
	if image, _, _ := strings.Cut(path.Base(t.image.outline()), ":"); image == "ffmpeg" && (len(words) == 0 || strings.HasPrefix(words[0], "-")) {
		words = slices.Insert(words, 0, image)
	}
	return firstMisreader([]call{{words: words}})
}

func firstMisreader(calls []call) string {
	for _, c := range calls {
		if name := c.misreader(); name != "" {
			return name
		}
	}
	return ""
}

var scriptOption = regexp.MustCompile(`^-[a-z]*c[a-z]*$`)

func (c call) misreader() string {
	if c.ownInput || len(c.words) == 0 {
		return ""
	}
	switch name, args := c.program(), c.words[1:]; {
	case name == "ffmpeg" && ffmpegReadsKeys(args), name == "ssh" && sshReadsInput(args):
		return name
	case c.isShell():
		if at := slices.IndexFunc(args, scriptOption.MatchString); at >= 0 && at+1 < len(args) {
			return firstMisreader(callsIn(args[at+1]))
		}
	case slices.Contains(wrappers, name) && (name != "command" || !slices.Contains(args, "-v")):
		for i := range args {
			if inner := (call{words: args[i:]}); inner.isShell() || inner.program() == "ffmpeg" || inner.program() == "ssh" {
				return inner.misreader()
			}
		}
	}
	return ""
}

func ffmpegReadsKeys(args []string) bool {
	for i, arg := range args {
		if arg == "-nostdin" || i > 0 && args[i-1] == "-i" && slices.Contains([]string{"-", "pipe:", "pipe:0", "/dev/stdin"}, arg) {
			return false
		}
	}
	return true
}

var stdinNull = regexp.MustCompile(`(?i)^StdinNull[= ]+yes$`)

// sshReadsInput looks only at ssh's own options, which end where the remote command starts.
func sshReadsInput(args []string) bool {
	const takeValue, readNothing = "BbcDEeFIiJLlmOoPpQRSWw", "nfNGV"
	for hasHost := false; len(args) > 0 && args[0] != "--"; args = args[1:] {
		letters, isOption := strings.CutPrefix(args[0], "-")
		if !isOption {
			if hasHost {
				break
			}
			hasHost = true
			continue
		}
		if at := strings.IndexAny(letters, takeValue); at >= 0 {
			value := letters[at+1:]
			if value == "" && len(args) > 1 {
				args = args[1:]
				value = args[0]
			}
			if letters[at] == 'o' && stdinNull.MatchString(value) {
				return false
			}
			letters = letters[:at]
		}
		if strings.ContainsAny(letters, readNothing) {
			return false
		}
	}
	return true
}
