package command

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/bmatcuk/doublestar/v4"
)

// detectFiles goes on past what it cannot read, and then fails with it.
func (t *Type) detectFiles(ctx context.Context, values *scope, log io.Writer, propose func(proposal) error) error {
	filled, err := t.glob.fill(values, func(value string) string { return globEscaper.Replace(filepath.ToSlash(value)) })
	if err != nil {
		return err
	}
	patterns, err := expandBraces(filled)
	if err != nil {
		return fmt.Errorf("cannot look for %s: %w", filled, err)
	}
	files, seen := &searchedFolder{stopped: ctx.Err, unread: map[string]bool{}}, map[string]bool{}
	var missing []error
	for _, pattern := range patterns {
		err := files.search(t.dir, pattern, func(name string) error {
			if seen[name] {
				return nil
			} else if len(patterns) > 1 {
				seen[name] = true
			}
			return propose(proposalOf("path", name))
		})
		if _, isMissing := errors.AsType[missingFolder](err); isMissing {
			missing = append(missing, err)
		} else if err = cmp.Or(err, context.Cause(ctx)); err != nil {
			return err
		}
	}
	if len(missing) == len(patterns) {
		return missing[0]
	}
	for _, err := range missing {
		notesTo(log, maskOf(values.job))(err.Error())
	}
	switch more := len(files.unread) - 1; {
	case more > 0:
		return fmt.Errorf("cannot look everywhere for %s: %w, and %d more could not be read", filled, files.firstErr, more)
	case more == 0:
		return fmt.Errorf("cannot look everywhere for %s: %w", filled, files.firstErr)
	}
	return nil
}

// A missingFolder is the error for the one before a pattern's first wildcard.
type missingFolder struct{ error }

func (m missingFolder) Unwrap() error { return m.error }

// search finds the files of a pattern that has no braces, from the folder dir.
func (f *searchedFolder) search(dir, pattern string, found func(name string) error) error {
	folder, rest, err := splitGlob(pattern)
	if err != nil {
		return fmt.Errorf("cannot look for %s: %w", pattern, err)
	}
	// Paths are not cleaned, since ".." after a link is for the system to follow.
	if folder = filepath.FromSlash(folder); filepath.IsAbs(folder) {
		dir = ""
	} else {
		dir += string(filepath.Separator)
	}
	f.root = dir + folder
	// The slash at its end makes it fail for what is not a folder.
	root, err := os.Stat(f.root)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		return missingFolder{fmt.Errorf("cannot look for %s: %w", pattern, err)}
	} else if err != nil {
		f.unread[f.root], f.firstErr = true, cmp.Or(f.firstErr, err)
		return nil
	}
	nameOf := func(name string) string { return filepath.Join(folder, name) }
	if cleaned, err := os.Stat(dir + filepath.Clean(folder)); err != nil || !os.SameFile(root, cleaned) {
		nameOf = func(name string) string { return folder + filepath.FromSlash(name) }
	}
	visit := func(name string, entry fs.DirEntry) error {
		if entry == nil || !entry.Type().IsRegular() {
			if target, _ := f.Stat(name); target == nil || !target.Mode().IsRegular() {
				return nil
			}
		}
		return found(nameOf(name))
	}
	if firstWildcard(rest) == len(rest) {
		// The library does not undo every escape in a plain name.
		return visit(unescapeGlob(rest), nil)
	}
	return doublestar.GlobWalk(f, rest, visit, doublestar.WithFilesOnly(), doublestar.WithNoFollow())
}

// A searchedFolder keeps the errors that a walk would drop. Unlike os.DirFS, it takes names that are not UTF-8.
type searchedFolder struct {
	// root ends in a separator.
	root string
	// stopped ends a walk that finds no match to return an error from.
	stopped  func() error
	unread   map[string]bool
	firstErr error
}

// Open is only for fs.FS: a walk reads no file.
func (*searchedFolder) Open(string) (fs.File, error) { return nil, errors.ErrUnsupported }

func (f *searchedFolder) Stat(name string) (fs.FileInfo, error) {
	info, err := os.Stat(f.root + name)
	f.note(name, err)
	return info, err
}

// ReadDir returns the entries that came before an error.
func (f *searchedFolder) ReadDir(name string) ([]fs.DirEntry, error) {
	if err := f.stopped(); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(f.root + name)
	f.note(name, err)
	return entries, nil
}

// note passes over what is not there, such as a link to nothing, or a folder that a job has just removed.
func (f *searchedFolder) note(name string, err error) {
	if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, syscall.ENOTDIR) && !errors.Is(err, syscall.ELOOP) {
		f.unread[f.root+name], f.firstErr = true, cmp.Or(f.firstErr, err)
	}
}
