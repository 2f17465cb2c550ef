// Package backup copies a running Muster to a file, and a file into a new Muster.
// The file does not depend on how many replicas either has.
package backup

import (
	"bufio"
	"cmp"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/nats-io/nats.go"
	"google.golang.org/protobuf/encoding/protodelim"
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/storage"
	pb "github.com/muster/muster/proto/muster/v1"
)

const largestRecord = 1 << 30

// A Summary says what a backup holds.
type Summary struct {
	Queues []string `json:"queues"`
	// Bytes is its size before compression.
	Bytes int64 `json:"bytes"`
	// Damaged says what is missing, for each queue that is not whole.
	Damaged map[string]string `json:"damaged,omitempty"`
	// BadCopies says what was missing on replicas that were passed over for a whole one.
	BadCopies []string `json:"bad_copies,omitempty"`
	// Lost says what could not be found that no live job needs.
	Lost []string `json:"lost,omitempty"`

	needs storage.Needs
}

// Options say where a Muster is, and what to save of it.
type Options struct {
	// Domain is JetStream's, if it has to be named.
	Domain string
	// SkipDamaged saves what can be read of a queue that is damaged.
	SkipDamaged bool
	// Queues are all of them, and the logs, by default.
	Queues []string
}

// Save replaces the file at path only with a whole backup, unless damage is to be skipped.
func Save(ctx context.Context, conn *nats.Conn, path string, options Options) (Summary, error) {
	store, err := storage.Attach(ctx, conn, options.Domain)
	if err != nil {
		return Summary{}, err
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return Summary{}, api.Errorf(api.ErrInvalid, "%s is not a file: name the file to write", path)
	}
	file, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".partial-")
	if err != nil {
		return Summary{}, err
	}
	defer os.Remove(file.Name())
	out := newOutput(file)
	err = store.Export(ctx, out, options.SkipDamaged, options.Queues...)
	if damage, damaged := errors.AsType[*storage.Damage](err); damaged && damage.OfPayloads() {
		err = fmt.Errorf("%w; no backup was made: run `muster queue repair %s`, which fails those jobs, or add --skip-damaged to save the rest", err, damage.Queue)
	} else if damaged {
		err = fmt.Errorf("%w; no backup was made: run `muster queue repair %s` before any admin restarts, since the owner may still have it all in memory; or add --skip-damaged to save what can be read", err, damage.Queue)
	}
	if err = errors.Join(err, out.Keep(), file.Sync(), file.Close()); err != nil {
		return Summary{}, err
	}
	return out.summary, os.Rename(file.Name(), path)
}

// An output makes a gzip member of each part that is kept, so that the rest can be cut off.
type output struct {
	file     *os.File
	buffered *bufio.Writer
	zipped   *gzip.Writer
	summary  Summary
	queue    string
	// keptFile and keptBytes are the sizes of the file and of its records at the last Keep.
	keptFile, keptBytes int64
}

func newOutput(file *os.File) *output {
	buffered := bufio.NewWriter(file)
	zipped, _ := gzip.NewWriterLevel(buffered, gzip.BestSpeed) // The level is a valid one.
	return &output{file: file, buffered: buffered, zipped: zipped, summary: Summary{Damaged: map[string]string{}}}
}

func (o *output) Write(record *pb.BackupRecord) error {
	o.queue = cmp.Or(record.GetQueue(), o.queue)
	o.summary.add(o.queue, record)
	_, err := protodelim.MarshalTo(o.zipped, record)
	return err
}

func (s *Summary) add(queue string, record *pb.BackupRecord) {
	if s.Queues, s.Bytes = append(s.Queues, record.Queues...), s.Bytes+int64(proto.Size(record)); record.Damage != "" {
		s.Damaged[queue] = record.Damage
	}
}

func (o *output) Keep() (err error) {
	if err = errors.Join(o.zipped.Close(), o.buffered.Flush()); err == nil {
		o.keptFile, err = o.file.Seek(0, io.SeekCurrent)
	}
	o.keptBytes = o.summary.Bytes
	o.zipped.Reset(o.buffered)
	return err
}

func (o *output) WentRound(finding string) {
	o.summary.BadCopies = append(o.summary.BadCopies, finding)
}

func (o *output) Lacks(finding string) { o.summary.Lost = append(o.summary.Lost, finding) }

func (o *output) Drop() error {
	o.summary.Bytes = o.keptBytes
	o.buffered.Reset(o.file)
	o.zipped.Reset(o.buffered)
	_, err := o.file.Seek(o.keptFile, io.SeekStart)
	return errors.Join(err, o.file.Truncate(o.keptFile))
}

// Restore writes a backup that has been checked into a Muster whose queues of those names are unused.
func Restore(ctx context.Context, conn *nats.Conn, domain, path string, summary Summary) error {
	store, err := storage.Attach(ctx, conn, domain)
	if err != nil {
		return err
	}
	importer, err := store.Import(ctx, summary.needs)
	if err != nil {
		return err
	}
	err = read(path, func(record *pb.BackupRecord) error {
		if record.Body == nil {
			return nil
		}
		return importer.Write(ctx, record)
	})
	if err == nil {
		err = importer.Finish(ctx)
	}
	if err != nil {
		return fmt.Errorf("%w; the queues stay closed until a restore has run to its end", err)
	}
	return nil
}

// read relies on gzip's checksum to notice a member that is cut or changed.
func read(path string, visit func(*pb.BackupRecord) error) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	zipped, err := gzip.NewReader(file)
	for records := bufio.NewReader(zipped); err == nil; {
		record := &pb.BackupRecord{}
		if err = (protodelim.UnmarshalOptions{MaxSize: largestRecord}).UnmarshalFrom(records, record); errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			if err := visit(record); err != nil {
				return err
			}
		}
	}
	return fmt.Errorf("%s is damaged, or is not a Muster backup: %w", path, err)
}
