package access

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/gofrs/flock"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/spelling"
)

const largestFile = 16 << 20

// An entry is a token as its file has it.
type entry struct {
	Grant
	SHA256 string `json:"sha256"`
}

type file struct {
	Tokens []entry `json:"tokens"`
	// blank is set for one with no text, as a file is for a moment while it is copied over.
	blank bool
}

func readFile(path string) (f file, err error) {
	opened, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return f, fmt.Errorf("%w: make it with `muster token create NAME --role operator --auth FILE`", err)
	}
	if err != nil {
		return f, err
	}
	defer opened.Close()
	if f, err = parse(io.LimitReader(opened, largestFile)); err != nil {
		err = fmt.Errorf("%s is not a file of tokens: %w", path, err)
	}
	return f, err
}

// parse refuses what it does not know, since a misspelled binding would widen a token.
func parse(text io.Reader) (f file, err error) {
	decoder := json.NewDecoder(spelling.NewTextReader(text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&f); errors.Is(err, io.EOF) {
		return file{blank: true}, nil
	} else if err != nil {
		return file{}, err
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return file{}, errors.New("more follows its end")
	}
	seen := map[string]bool{}
	for i, e := range f.Tokens {
		if sum, err := hex.DecodeString(e.SHA256); seen[e.Name] || err != nil || len(sum) != sha256.Size {
			return file{}, fmt.Errorf("token %d has the name of another, or no sha256", i+1)
		}
		if seen[e.Name] = true; e.check() != nil {
			return file{}, fmt.Errorf("token %d: %w", i+1, e.check())
		}
	}
	return f, nil
}

// List returns the grants in a file.
func List(path string) (grants []Grant, err error) {
	f, err := readFile(path)
	for _, e := range f.Tokens {
		grants = append(grants, e.Grant)
	}
	return grants, api.Invalid(err)
}

// Create adds a token to a file, which it makes if need be. Only the token's hash is kept.
func Create(path string, grant Grant) (token string, err error) {
	if err := grant.check(); err != nil {
		return "", api.Invalid(err)
	}
	token = newToken(grant.Name)
	return token, edit(path, func(f *file) error {
		if slices.ContainsFunc(f.Tokens, func(e entry) bool { return e.Name == grant.Name }) {
			return api.Errorf(api.ErrConflict, "there is a token %s already: revoke it first, or choose another name", grant.Name)
		}
		f.Tokens = append(f.Tokens, entry{grant, hashOf(token)})
		return nil
	})
}

// Revoke removes a token from a file.
func Revoke(path, name string) error {
	return edit(path, func(f *file) error {
		at := slices.IndexFunc(f.Tokens, func(e entry) bool { return e.Name == name })
		if at < 0 {
			return api.Errorf(api.ErrNotFound, "there is no token %.80q in %s", name, path)
		}
		f.Tokens = slices.Delete(f.Tokens, at, at+1)
		return nil
	})
}

// edit replaces the file in one step, so that an admin never reads half of it.
func edit(path string, change func(*file) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	lock := flock.New(path + ".lock")
	if err := lock.Lock(); err != nil {
		return err
	}
	defer lock.Close()
	f, err := readFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return api.Invalid(err)
	}
	if err := change(&f); err != nil {
		return err
	}
	text, err := json.MarshalIndent(f, "", "  ")
	if err != nil {
		return err
	}
	fresh, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".new-")
	if err != nil {
		return err
	}
	defer os.Remove(fresh.Name())
	_, err = fresh.Write(append(text, '\n'))
	if old, statErr := os.Stat(path); statErr == nil {
		// An admin that could read the old file must not miss a revoke for lack of the right.
		err = errors.Join(err, fresh.Chmod(old.Mode().Perm()), keepOwner(fresh, old))
	}
	if err = errors.Join(err, fresh.Sync(), fresh.Close()); err != nil {
		return err
	}
	return os.Rename(fresh.Name(), path)
}
