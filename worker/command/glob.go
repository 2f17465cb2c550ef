package command

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/bmatcuk/doublestar/v4"
)

var globEscaper = strings.NewReplacer(`\`, `\\`, "*", `\*`, "?", `\?`, "[", `\[`, "]", `\]`, "{", `\{`, "}", `\}`)

// detectFiles goes on past what it cannot read, and then fails with it.
func (t *Type) detectFiles(ctx context.Context, values *scope, propose func(proposal) error) error {
	filled, err := t.glob.fill(values, func(value string) string { return globEscaper.Replace(filepath.ToSlash(value)) })
	if err != nil {
		return err
	}
	base, pattern := doublestar.SplitPattern(filled)
	files := &searchedFolder{root: filepath.FromSlash(base), stopped: ctx.Err, unread: map[string]bool{}}
	if !filepath.IsAbs(files.root) {
		files.root = filepath.Join(t.dir, files.root)
	}
	// The slash makes it fail for what is not a folder.
	if _, err := os.Stat(files.root + "/"); err != nil {
		return fmt.Errorf("cannot look for %s: %w", filled, err)
	}
	err = doublestar.GlobWalk(files, pattern, func(name string, entry fs.DirEntry) error {
		if !entry.Type().IsRegular() {
			if target, _ := files.Stat(name); target == nil || !target.Mode().IsRegular() {
				return nil
			}
		}
		return propose(proposalOf("path", filepath.FromSlash(path.Join(base, name))))
	}, doublestar.WithFilesOnly(), doublestar.WithNoFollow())
	if err = cmp.Or(err, context.Cause(ctx)); err != nil || files.firstErr == nil {
		return err
	}
	if more := len(files.unread) - 1; more > 0 {
		return fmt.Errorf("cannot look everywhere for %s: %w, and %d more could not be read", filled, files.firstErr, more)
	}
	return fmt.Errorf("cannot look everywhere for %s: %w", filled, files.firstErr)
}

// A searchedFolder keeps the errors that a walk would drop. Unlike os.DirFS, it takes names that are not UTF-8.
type searchedFolder struct {
	root string
	// stopped ends a walk that finds no match to return an error from.
	stopped  func() error
	unread   map[string]bool
	firstErr error
}

// Open is only for fs.FS: a walk reads no file.
func (*searchedFolder) Open(string) (fs.File, error) { return nil, errors.ErrUnsupported }

func (f *searchedFolder) Stat(name string) (fs.FileInfo, error) {
	info, err := os.Stat(filepath.Join(f.root, name))
	f.note(name, err)
	return info, err
}

// ReadDir returns the entries that came before an error.
func (f *searchedFolder) ReadDir(name string) ([]fs.DirEntry, error) {
	if err := f.stopped(); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(filepath.Join(f.root, name))
	f.note(name, err)
	return entries, nil
}

// note passes over what is not there, such as a link to nothing, or a folder that a job has just removed.
func (f *searchedFolder) note(name string, err error) {
	if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, syscall.ENOTDIR) && !errors.Is(err, syscall.ELOOP) {
		f.unread[name], f.firstErr = true, cmp.Or(f.firstErr, err)
	}
}
