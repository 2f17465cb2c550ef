package command

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"syscall"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wire"
	"github.com/muster/muster/worker"
)

const (
	payloadFile  = "payload.json"
	parentsFile  = "parents.json"
	resultFile   = "result.json"
	progressFile = "progress"
	spawnFile    = "spawn.jsonl"
)

// files are what an attempt's program is given, and what it writes back.
type files struct {
	// root keeps a link that a container has left from leading to the worker's own files.
	root *os.Root
	// payload is nil with "stdin: none".
	payload *os.File
	env     []string
}

func openFiles(values *scope) (f files, err error) {
	job, dir := values.job, values.scratch
	join := filepath.Join
	if values.contained {
		join = path.Join
		dir, err = makeFolder(filepath.Join(dir, "files"))
	}
	seen, err := values.seenAs(filesMount, dir, err)
	if err != nil {
		return f, err
	}
	f.env = []string{"MUSTER_RESULT=" + join(seen, resultFile), "MUSTER_PROGRESS=" + join(seen, progressFile), "MUSTER_SPAWN=" + join(seen, spawnFile)}
	if job.Needs != nil {
		f.env = append(f.env, "MUSTER_PARENTS="+join(seen, parentsFile))
		parents, err := wire.Marshal(values.parents)
		if err = errors.Join(err, os.WriteFile(filepath.Join(dir, parentsFile), parents, 0o644)); err != nil {
			return f, err
		}
	}
	if f.root, err = os.OpenRoot(dir); err != nil || values.kind.stdin == stdinNone {
		return f, err
	}
	// A file, unlike a pipe, needs nobody to feed it, and no program to read it all. It has a name, since some programs resolve /dev/stdin.
	if err = os.WriteFile(filepath.Join(dir, payloadFile), job.Payload, 0o644); err == nil {
		f.payload, err = f.root.Open(payloadFile)
	}
	if err != nil {
		_ = f.root.Close()
	}
	return f, err
}

func (f files) removePayload() {
	if f.payload != nil {
		_ = f.root.Remove(payloadFile) // If it stays, it goes with the folder.
	}
}

func (f files) close() {
	_ = f.payload.Close()
	_ = f.root.Close()
}

// openRegular refuses what could block or never end, such as a pipe or a device.
func openRegular(root *os.Root, name string, flag int) (*os.File, int64, error) {
	info, err := root.Lstat(name)
	if err != nil {
		return nil, 0, err
	}
	if !info.Mode().IsRegular() {
		return nil, 0, errors.New("it is not a regular file")
	}
	file, err := root.OpenFile(name, flag|syscall.O_NONBLOCK, 0)
	return file, info.Size(), err
}

func readResult(root *os.Root) (json.RawMessage, error) {
	file, size, err := openRegular(root, resultFile, os.O_RDONLY)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, worker.NoRetry(fmt.Errorf("cannot read MUSTER_RESULT: %w", err))
	}
	defer file.Close()
	if size > 4*limits.Result {
		return nil, worker.NoRetry(limits.CheckSize("result", size, limits.Result))
	}
	result, err := io.ReadAll(spelling.NewTextReader(io.LimitReader(file, size)))
	return bytes.TrimSpace(result), err
}
