package command

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/bmatcuk/doublestar/v4"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wire"
	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/internal/process"
	"github.com/muster/muster/worker/internal/secret"
)

// longestLine has room for a payload at its limit, and the rest of a proposal.
const longestLine = limits.Payload + 16<<10

type proposal = worker.Proposal[json.RawMessage]

var (
	proposalKeys = []string{"payload", "dedupe_key", "summary", "tenant", "priority"}
	globEscaper  = strings.NewReplacer(`\`, `\\`, "*", `\*`, "?", `\?`, "[", `\[`, "]", `\]`, "{", `\{`, "}", `\}`)
)

// detectLines goes on past a bad line, so that one cannot hold up the rest, and then fails with it.
func (t *Type) detectLines(ctx context.Context, detection *worker.Detection, values *scope, propose func(proposal) error) error {
	var lastGood string
	if !detection.LastGoodRun.IsZero() {
		lastGood = detection.LastGoodRun.UTC().Format(time.RFC3339)
	}
	spec, env, err := t.fill(t.detect, values)
	if err != nil {
		return err
	}
	var last lastWords
	output, outputWriter := io.Pipe()
	complaints := secret.MaskOf(detection.Secrets).Writer(&last)
	spec.Env, spec.Stdout, spec.Stderr = append(append(spec.Env, env...), "MUSTER_LAST_GOOD_RUN="+lastGood), outputWriter, complaints
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	exited := make(chan error, 1)
	go func() {
		exited <- errors.Join(process.Run(ctx, spec), complaints.Flush())
		_ = outputWriter.Close()
	}()

	badLine, err := proposeLines(output, propose)
	if err != nil {
		stop()
		_ = output.Close()
	}
	return cmp.Or(err, last.explain(<-exited), badLine)
}

func proposeLines(output io.Reader, propose func(proposal) error) (badLine, err error) {
	lines := bufio.NewScanner(spelling.NewTextReader(output))
	lines.Buffer(nil, longestLine)
	number := 1
	for ; lines.Scan(); number++ {
		if len(bytes.TrimSpace(lines.Bytes())) == 0 {
			continue
		}
		p, err := parseProposal(lines.Text())
		if err = cmp.Or(err, p.Check()); err != nil {
			badLine = cmp.Or(badLine, fmt.Errorf("line %d of the detector's output: %w", number, err))
		} else if err := propose(p); err != nil {
			return badLine, err
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return badLine, fmt.Errorf("line %d of the detector's output is over the limit of %d KiB", number, longestLine>>10)
	}
	return badLine, lines.Err()
}

func parseProposal(line string) (p proposal, err error) {
	var object map[string]json.RawMessage
	if json.Unmarshal([]byte(line), &object) != nil || object == nil {
		return proposalOf("line", line)
	}
	for _, key := range slices.Sorted(maps.Keys(object)) {
		switch value := object[key]; {
		case !slices.Contains(proposalKeys, key):
			return p, fmt.Errorf("a proposal has no key %.80q, only %s%s", key, strings.Join(proposalKeys, ", "), spelling.Suggest(key, slices.Values(proposalKeys)))
		case string(value) == "null":
			delete(object, key)
		case key == "priority" && json.Unmarshal(value, &p.Priority) != nil:
			return p, fmt.Errorf("the priority %.40s is not a whole number", value)
		}
	}
	text := func(key string) string { return settings.Text(string(object[key])) }
	p.Payload, p.DedupeKey, p.Summary, p.Tenant = object["payload"], text("dedupe_key"), text("summary"), text("tenant")
	return p, nil
}

// proposalOf makes a proposal that is named by its one value.
func proposalOf(field, text string) (proposal, error) {
	if !utf8.ValidString(text) {
		return proposal{}, fmt.Errorf("%.200q is not UTF-8, so no payload can hold it", text)
	}
	p := proposal{Payload: json.RawMessage(`{"` + field + `":` + wire.Quote(text) + `}`), DedupeKey: text, Summary: text}
	if len(text) > limits.Key {
		p.DedupeKey = fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(text)))
	}
	return p, nil
}

func (t *Type) detectFiles(ctx context.Context, values *scope, propose func(proposal) error) error {
	filled, err := t.glob.fill(values, func(value string) string { return globEscaper.Replace(filepath.ToSlash(value)) })
	if err != nil {
		return err
	}
	base, pattern := doublestar.SplitPattern(filled)
	root := filepath.FromSlash(base)
	if !filepath.IsAbs(root) {
		root = filepath.Join(t.dir, root)
	}
	if _, err := os.Stat(root); err != nil {
		return fmt.Errorf("cannot look for %s: %w", filled, err)
	}
	var badName error
	err = doublestar.GlobWalk(stoppable{os.DirFS(root), ctx.Err}, pattern, func(name string, entry fs.DirEntry) error {
		if !entry.Type().IsRegular() && !leadsToFile(filepath.Join(root, name)) {
			return nil
		}
		p, err := proposalOf("path", filepath.FromSlash(path.Join(base, name)))
		if err != nil {
			badName = cmp.Or(badName, err)
			return nil
		}
		return propose(p)
	}, doublestar.WithFilesOnly(), doublestar.WithNoFollow())
	return cmp.Or(err, context.Cause(ctx), badName)
}

func leadsToFile(link string) bool {
	info, err := os.Stat(link)
	return err == nil && info.Mode().IsRegular()
}

// stoppable ends a walk that finds no match to return an error from.
type stoppable struct {
	files   fs.FS
	stopped func() error
}

func (s stoppable) Open(name string) (fs.File, error) {
	if err := s.stopped(); err != nil {
		return nil, err
	}
	return s.files.Open(name)
}

// Stat does not open the file, which for a pipe would wait.
func (s stoppable) Stat(name string) (fs.FileInfo, error) { return fs.Stat(s.files, name) }
