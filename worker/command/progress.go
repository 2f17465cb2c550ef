package command

import (
	"errors"
	"io/fs"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/muster/muster/internal/redact"
	"github.com/muster/muster/worker"
)

const (
	progressPoll = 100 * time.Millisecond
	progressTail = 2048
	// progressLimit is where the file is emptied, so that a chatty job cannot fill the disk.
	progressLimit = 1 << 20
)

// watchProgress reports a file's last line whenever the file changes, and if asked once more when stopped.
func watchProgress(root *os.Root, mask redact.Mask, report func(worker.Progress)) (stop func(lastLook bool)) {
	watcher, stopping, stopped := progressWatcher{root: root, mask: mask, report: report}, make(chan struct{}), make(chan struct{})
	// A quick program costs only this timer.
	first := time.AfterFunc(progressPoll, func() {
		defer close(stopped)
		ticker := time.NewTicker(progressPoll)
		defer ticker.Stop()
		for {
			watcher.look()
			select {
			case <-ticker.C:
			case <-stopping:
				return
			}
		}
	})
	return func(lastLook bool) {
		if close(stopping); !first.Stop() {
			<-stopped
		}
		if lastLook {
			watcher.look()
		}
	}
}

type progressWatcher struct {
	root   *os.Root
	mask   redact.Mask
	report func(worker.Progress)

	size     int64
	modified time.Time
	percent  float64
}

func (w *progressWatcher) look() {
	info, err := w.root.Lstat(progressFile)
	if err != nil || info.Size() == w.size && info.ModTime().Equal(w.modified) {
		return
	}
	file, size, err := openRegular(w.root, progressFile, os.O_RDWR)
	if errors.Is(err, fs.ErrPermission) {
		// A container's user may own it.
		file, size, err = openRegular(w.root, progressFile, os.O_RDONLY)
	}
	if err != nil {
		return
	}
	defer file.Close()
	w.size, w.modified = size, info.ModTime()
	tail := make([]byte, min(size, progressTail))
	n, _ := file.ReadAt(tail, size-int64(len(tail))) // What it could read is enough.
	if size > progressLimit {
		_ = file.Truncate(0)
	}

	// Taking a line apart could split a secret, so the mask comes first.
	text := w.mask.Text(string(tail[:n]))
	if end := strings.LastIndexByte(text, '\n'); end >= 0 {
		text = text[:end]
	}
	var latest worker.Progress
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); line != "" {
			latest = w.parse(line)
		}
	}
	if strings.TrimSpace(text) != "" {
		w.report(latest)
	}
}

// parse reads "40 copying", or "40 copying: a message". With no number, the percent stays.
func (w *progressWatcher) parse(line string) worker.Progress {
	first, rest, _ := strings.Cut(line, " ")
	if percent, err := strconv.ParseFloat(strings.TrimSuffix(first, "%"), 64); err == nil {
		w.percent, line = percent, strings.TrimSpace(rest)
	}
	stage, message, _ := strings.Cut(line, ": ")
	return worker.Progress{Percent: w.percent, Stage: stage, Message: message}
}
