package command

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/muster/muster/worker"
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
	// Unlike io.Pipe, this has deadlines.
	output, outputWriter := net.Pipe()
	mask := maskOf(values.job)
	complaints := mask.Writer(&last)
	spec.Env, spec.Stdout, spec.Stderr = append(append(spec.Env, env...), "MUSTER_LAST_GOOD_RUN="+lastGood), outputWriter, complaints
	leftoverStopped, note := false, notesTo(cmp.Or(detection.Log, io.Discard), mask)
	spec.NeedsStdout, spec.Note = true, func(text string) {
		leftoverStopped = true
		note(text)
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	run := sync.OnceValue(func() error {
		defer outputWriter.Close()
		return errors.Join(runOnWorker(ctx, spec), complaints.Flush())
	})
	go run() //nolint:errcheck // The later calls get it.

	head, ended := sample(output)
	badLine, err := proposeRecords(newRecords(head, ended, output), func() bool { return run() != nil || leftoverStopped }, propose)
	if err != nil {
		stop()
		_ = output.Close()
	}
	return cmp.Or(err, last.explain(run()), badLine)
}

// proposeRecords asks cutShort once the output has ended. A last record with no separator may then be half of a path.
func proposeRecords(from records, cutShort func() bool, propose func(proposal) error) (badLine, err error) {
	for number, last := 1, false; !last; number++ {
		r, err := from.next()
		if last = errors.Is(err, io.EOF); err != nil && !last {
			return badLine, err
		}
		blank := r.text == "" || (from.separator == '\n' || last) && !r.tooLong && strings.TrimSpace(r.text) == ""
		if blank {
			continue
		}
		p, err := r.proposal(from.separator == 0, last)
		if last && cutShort() {
			err = errors.New("it has no newline at its end, and the process that was printing it was stopped")
		}
		if err = cmp.Or(err, p.Check()); err != nil {
			badLine = cmp.Or(badLine, fmt.Errorf("line %d of the detector's output: %w", number, err))
		} else if err := propose(p); err != nil {
			return badLine, err
		}
	}
	return badLine, nil
}

// proposal never reads a name as JSON, since anyone who can make a file could then choose a tenant.
func (r record) proposal(isName, last bool) (proposal, error) {
	switch {
	case r.tooLong:
		return proposal{}, fmt.Errorf("it is over the limit of %d KiB", longestRecord>>10)
	case strings.ContainsRune(r.text, 0) || isName && last && strings.HasSuffix(r.text, "\n"):
		return proposal{}, errors.New("newlines and NULs are mixed: end every proposal with the one or the other")
	case isName:
		return proposalOf("line", r.text), nil
	}
	return parseProposal(r.text)
}
