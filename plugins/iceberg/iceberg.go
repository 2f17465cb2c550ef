// Package iceberg has the job type iceberg_maintenance, which keeps Apache Iceberg
// tables compact. It starts paused.
package iceberg

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/apache/iceberg-go/catalog"
	"github.com/apache/iceberg-go/table"

	"github.com/muster/muster/worker"
)

const typeName = "iceberg_maintenance"

// Register adds the type to a worker.
func Register(w *worker.Worker) {
	w.Describe(typeName, descriptor)
	worker.Detect(w, typeName, detect)
	worker.Handle(w, typeName, maintain)
}

type payload struct {
	// Table is the namespace's parts, and then the name.
	Table table.Identifier `json:"table"`
}

// A report is a job's result. In a dry run it has what would be done.
type report struct {
	DryRun             bool `json:"dry_run,omitempty"`
	FilesCompacted     int  `json:"files_compacted"`
	FilesWritten       int  `json:"files_written"`
	SnapshotsExpired   int  `json:"snapshots_expired"`
	OrphansRemoved     int  `json:"orphans_removed"`
	ManifestsRewritten int  `json:"manifests_rewritten"`
	// HeldBack says why some work was not done.
	HeldBack string `json:"held_back,omitempty"`
}

// A step is one kind of maintenance.
type step struct {
	name, subject string
	commits       bool
	// count changes nothing, and returns how many things the step would take away.
	count func(context.Context, *upkeep, *table.Table) (int, error)
	// apply returns a conflict only if calling it again, on the table as it is then, is right.
	apply func(context.Context, *upkeep, *table.Table) error
	tally func(*report) *int
}

var steps = []step{
	{"compact", "small files", true, countSmallFiles, compact, func(r *report) *int { return &r.FilesCompacted }},
	{"expire_snapshots", "old snapshots", true, countOldSnapshots, expireSnapshots, func(r *report) *int { return &r.SnapshotsExpired }},
	{"remove_orphans", "orphans", false, countOrphans, removeOrphans, func(r *report) *int { return &r.OrphansRemoved }},
	{"rewrite_manifests", "small manifests", true, countSmallManifests, rewriteManifests, func(r *report) *int { return &r.ManifestsRewritten }},
}

// An upkeep is one detection or job, with its catalog open.
type upkeep struct {
	catalog catalog.Catalog
	config  worker.Values
	// In a detection only the notes are kept.
	log, notes io.Writer
	report     report
	// tables are those of the catalog, once they have been needed.
	tables []neighbour
	// strangers are of the table in hand, once they have been needed.
	strangers *strangers
	// failedPartitions has the partitions that could not be compacted. They must not hold up the other work.
	failedPartitions map[string]bool
	firstFailure     error
}

// note says once why work on a table is held back.
func (u *upkeep) note(t *table.Table, why string) {
	if line := nameOf(t.Identifier()) + ": " + why; !strings.Contains(u.report.HeldBack, line) {
		fmt.Fprintln(u.notes, line)
		u.report.HeldBack = strings.TrimPrefix(u.report.HeldBack+"; "+line, "; ")
	}
}

// allows reports whether a step can be taken on a table without harm.
func (u *upkeep) allows(ctx context.Context, s step, t *table.Table) (bool, error) {
	if why, err := u.whyNotTouch(ctx, t); err != nil {
		return false, err
	} else if why != "" {
		u.note(t, "nothing is done, since "+why)
		return false, nil
	}
	why := cmp.Or(whyNotWrite(t), whyNotKeepSchemas(t))
	if s.commits && why != "" {
		u.note(t, "nothing is committed, since "+why)
	}
	return !s.commits || why == "", nil
}

func (u *upkeep) wants(s step) bool { return slices.Contains(u.config.Strings("steps"), s.name) }

func nameOf(id table.Identifier) string { return strings.Join(id, ".") }

// keyOf differs for names that nameOf would confuse.
func keyOf(id table.Identifier) string { return fmt.Sprintf("%q", id) }

// detect goes on past a table that cannot be read, and fails in the end.
func detect(ctx context.Context, d *worker.Detection, propose func(worker.Proposal[payload]) error) error {
	u, err := openUpkeep(ctx, d.Config, io.Discard)
	if err != nil {
		return err
	}
	defer u.close()
	u.notes = d.Log
	ids, err := u.listTables(ctx)
	if err != nil {
		return err
	}
	var failures []error
	for _, id := range slices.DeleteFunc(ids, func(id table.Identifier) bool { return !u.covers(id) }) {
		work, err := u.findWork(ctx, id)
		switch {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case err != nil && !errors.Is(err, catalog.ErrNoSuchTable):
			failures = append(failures, fmt.Errorf("%s: %w", nameOf(id), err))
		case work != "":
			if err := propose(worker.Proposal[payload]{Payload: payload{id}, DedupeKey: keyOf(id), Summary: nameOf(id) + " has " + work}); err != nil {
				return err
			}
		}
	}
	return errors.Join(failures...)
}

// findWork stops at the first that it finds, since the later steps list every file.
func (u *upkeep) findWork(ctx context.Context, id table.Identifier) (string, error) {
	u.report, u.strangers = report{}, nil
	t, err := u.load(ctx, id)
	if err != nil {
		return "", err
	}
	for _, s := range steps {
		if !u.wants(s) {
			continue
		}
		n, err := s.count(ctx, u, t)
		allowed := false
		if err == nil && n > 0 {
			allowed, err = u.allows(ctx, s, t)
		}
		if err != nil || allowed {
			return fmt.Sprintf("%s (%d)", s.subject, n), err
		}
	}
	return "", nil
}

func maintain(ctx context.Context, job *worker.Job[payload]) (report, error) {
	id := job.Payload.Table
	if len(id) < 2 {
		return report{}, worker.NoRetry(errors.New(`the payload needs a "table", such as ["sales", "orders"]`))
	}
	u, err := openUpkeep(ctx, job.Config, job.Log())
	if err != nil {
		return report{}, err
	}
	defer u.close()
	if !u.covers(id) {
		return report{}, worker.NoRetry(fmt.Errorf("%s is in none of the chosen namespaces", nameOf(id)))
	}
	u.report.DryRun = job.Config.Bool("dry_run")
	for i, s := range steps {
		if !u.wants(s) {
			continue
		}
		job.Progress(float64(100*i/len(steps)), s.name)
		err := u.retryConflicts(ctx, id, func(t *table.Table) error { return u.take(ctx, s, t) })
		if errors.Is(err, catalog.ErrNoSuchTable) {
			err = worker.NoRetry(err)
		}
		if err != nil {
			return report{}, fmt.Errorf("%s: %w", s.name, err)
		}
		fmt.Fprintf(u.log, "%s: %d\n", s.subject, *s.tally(&u.report))
	}
	if len(u.failedPartitions) > 0 {
		return report{}, fmt.Errorf("compact: all was done but for some partitions (%d), such as %w", len(u.failedPartitions), u.firstFailure)
	}
	return u.report, nil
}

func (u *upkeep) take(ctx context.Context, s step, t *table.Table) error {
	if allowed, err := u.allows(ctx, s, t); !allowed {
		return err
	}
	if !u.report.DryRun {
		return s.apply(ctx, u, t)
	}
	n, err := s.count(ctx, u, t)
	*s.tally(&u.report) = n
	return err
}
