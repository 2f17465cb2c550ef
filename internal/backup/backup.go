// Package backup copies a running Muster to a file, and a file into a new Muster.
// The file does not depend on how many replicas either has.
package backup

import (
	"bufio"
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
	"github.com/muster/muster/internal/kv"
	pb "github.com/muster/muster/proto/muster/v1"
)

const (
	tries         = 10
	largestRecord = 1 << 30
)

// A Summary says what a backup holds.
type Summary struct {
	Queues []string `json:"queues"`
	// Bytes is its size before compression.
	Bytes int64 `json:"bytes"`
}

func (s *Summary) add(record *pb.BackupRecord) {
	s.Queues, s.Bytes = append(s.Queues, record.Queues...), s.Bytes+int64(proto.Size(record))
}

// Save replaces the file at path only with a whole backup.
func Save(ctx context.Context, conn *nats.Conn, path string) (summary Summary, err error) {
	store, err := kv.Attach(ctx, conn)
	if err != nil {
		return summary, err
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return summary, api.Errorf(api.ErrInvalid, "%s is not a file: name the file to write", path)
	}
	for range tries {
		if summary, err = save(ctx, store, path); !errors.Is(err, kv.ErrTrimmed) {
			return summary, err
		}
	}
	return summary, fmt.Errorf("%w, %d times over: try again under less load, or after `muster admin stop`", err, tries)
}

func save(ctx context.Context, store *kv.Store, path string) (summary Summary, err error) {
	file, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".partial-")
	if err != nil {
		return summary, err
	}
	defer os.Remove(file.Name())
	buffered := bufio.NewWriter(file)
	zipped, _ := gzip.NewWriterLevel(buffered, gzip.BestSpeed) // The level is a valid one.
	err = store.Export(ctx, func(record *pb.BackupRecord) error {
		summary.add(record)
		_, err := protodelim.MarshalTo(zipped, record)
		return err
	})
	if err = errors.Join(err, zipped.Close(), buffered.Flush(), file.Sync(), file.Close()); err != nil {
		return summary, err
	}
	return summary, os.Rename(file.Name(), path)
}

// Check reads a whole backup.
func Check(path string) (summary Summary, err error) {
	err = read(path, func(record *pb.BackupRecord) error {
		summary.add(record)
		return kv.CheckFormat("the backup "+path, int(record.Format))
	})
	if err == nil && len(summary.Queues) == 0 {
		err = fmt.Errorf("%s is not a Muster backup", path)
	}
	return summary, api.Invalid(err)
}

// Restore writes a backup that has been checked into a Muster whose queues of those names are unused.
func Restore(ctx context.Context, conn *nats.Conn, path string, summary Summary) error {
	store, err := kv.Attach(ctx, conn)
	if err != nil {
		return err
	}
	importer, err := store.Import(ctx, summary.Queues)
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

// read relies on gzip's checksum to notice a file that is cut or changed.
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
