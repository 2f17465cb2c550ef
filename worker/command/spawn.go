package command

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/yamlfile"
	"github.com/muster/muster/subjects"
	"github.com/muster/muster/worker"
)

// longestChildLine leaves room for a payload with all its options, and with escapes.
const longestChildLine = 4 * limits.Payload

var childKeys = append([]string{"name", "type", "payload", "then", "when"}, api.OptionKeys()...)

func readSpawns(n yamlfile.Node) ([]string, error) {
	names, err := n.Texts()
	for _, name := range names {
		err = cmp.Or(err, n.Wrap(subjects.CheckName("job type", name)))
	}
	return names, err
}

// readChildren spawns one for each line of MUSTER_SPAWN that is not blank.
func readChildren(root *os.Root, spawn func(worker.Child) error) error {
	file, size, err := openRegular(root, spawnFile, os.O_RDONLY)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return worker.NoRetry(fmt.Errorf("cannot read MUSTER_SPAWN: %w", err))
	}
	defer file.Close()
	return spawnLines(io.LimitReader(file, size), spawn)
}

func spawnLines(from io.Reader, spawn func(worker.Child) error) (err error) {
	lines, number := bufio.NewScanner(spelling.NewTextReader(from)), 0
	lines.Buffer(nil, longestChildLine)
	for err == nil && lines.Scan() {
		var child worker.Child
		line := strings.TrimSpace(strings.TrimPrefix(lines.Text(), "\uFEFF"))
		if number++; line == "" {
			continue
		}
		if child, err = parseChild(line); err == nil {
			err = spawn(child)
		}
	}
	if err == nil && lines.Err() != nil {
		if number, err = number+1, lines.Err(); errors.Is(err, bufio.ErrTooLong) {
			err = fmt.Errorf("it is over %d KiB long, and a payload holds %d KiB", longestChildLine>>10, limits.Payload>>10)
		}
	}
	if err != nil {
		return worker.NoRetry(fmt.Errorf("MUSTER_SPAWN, line %d: %w; no child was made", number, err))
	}
	return nil
}

func parseChild(line string) (child worker.Child, err error) {
	var object map[string]json.RawMessage
	if err := json.Unmarshal([]byte(escapeRawBytes(line, func(valid string) string { return valid })), &object); err != nil || object == nil {
		if _, syntax := errors.AsType[*json.SyntaxError](err); syntax {
			return child, fmt.Errorf("it is not a whole JSON object on one line: %w", err)
		}
		return child, errors.New(`it is not a JSON object, such as {"name": "p1", "type": "part"}`)
	}
	if child.Options, err = readOptions("a child", object, childKeys); err != nil {
		return child, err
	}
	var when string
	for key, into := range map[string]*string{"name": &child.Name, "type": &child.Type, "when": &when} {
		if value := object[key]; value != nil {
			if *into, err = api.TextOf(value); err != nil {
				return child, fmt.Errorf("%s: %w", key, err)
			}
		}
	}
	if then := object["then"]; then != nil && json.Unmarshal(then, &child.Then) != nil {
		return child, fmt.Errorf("then is true or false, and not %.40s", then)
	}
	child.Payload, child.When = object["payload"], worker.When(when)
	return child, nil
}

// readOptions checks an object's keys, drops those that are null, and reads those that are options. It returns nil if there are none.
func readOptions(what string, object map[string]json.RawMessage, keys []string, except ...string) (options *worker.Options, err error) {
	for _, key := range slices.Sorted(maps.Keys(object)) {
		switch value := object[key]; {
		case !slices.Contains(keys, key):
			hint := cmp.Or(spelling.Suggest(key, slices.Values(keys)), `: its own data goes under "payload"`)
			return nil, fmt.Errorf("%s has no key %.80q%s", what, key, hint)
		case string(value) == "null":
			delete(object, key)
		case api.IsOption(key) && !slices.Contains(except, key):
			options = cmp.Or(options, &worker.Options{})
			if err := api.SetOptionJSON(options, key, value, time.Local); err != nil {
				return nil, fmt.Errorf("%s: %w", key, err)
			}
		}
	}
	return options, nil
}
