package iceberg

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"sync/atomic"

	iceio "github.com/apache/iceberg-go/io"
)

// localFiles stands in for iceberg-go's local disk, which decodes every file:// path. That
// cannot read what other engines write to city=S%C3%A3o+Paulo, nor they what it writes there.
type localFiles struct {
	// These say how the files that have been opened were found, where it makes a difference.
	sawLiteral, sawDecoded atomic.Bool
}

// spellings returns the same twice, unless a location is a URL with an escape in it.
func spellings(location string) (literal, decoded string, err error) {
	if !isLocal(location) {
		return "", "", fmt.Errorf("%s is not on the local disk, as the table's metadata is", location)
	}
	literal = filepath.FromSlash(literalPath(location))
	if decoded, err := url.PathUnescape(literal); err == nil && scheme.MatchString(location) {
		return literal, decoded, nil
	}
	return literal, literal, nil
}

// find returns the path of a file that should be there.
func (l *localFiles) find(location string) (string, error) {
	literal, decoded, err := spellings(location)
	if literal == decoded {
		return literal, err
	}
	if _, err := os.Lstat(literal); err == nil {
		l.sawLiteral.Store(true)
	} else if _, err := os.Lstat(decoded); err == nil {
		l.sawDecoded.Store(true)
		return decoded, nil
	}
	return literal, nil
}

func (l *localFiles) Open(location string) (iceio.File, error) {
	path, err := l.find(location)
	if err != nil {
		return nil, err
	}
	return os.Open(path)
}

func (l *localFiles) Stat(location string) (fs.FileInfo, error) {
	path, err := l.find(location)
	if err != nil {
		return nil, err
	}
	return os.Stat(path)
}

func (l *localFiles) Remove(location string) error {
	path, err := l.find(location)
	if err != nil {
		return err
	}
	return os.Remove(path)
}

// Create names a file as the table's writers name theirs.
func (l *localFiles) Create(location string) (iceio.FileWriter, error) {
	path, decoded, err := spellings(location)
	if l.sawDecoded.Load() && !l.sawLiteral.Load() {
		path = decoded
	}
	if err == nil {
		err = os.MkdirAll(filepath.Dir(path), 0o755)
	}
	if err != nil {
		return nil, err
	}
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	return syncedFile{file}, nil
}

func (l *localFiles) WriteFile(location string, contents []byte) error {
	file, err := l.Create(location)
	if err != nil {
		return err
	}
	_, err = file.Write(contents)
	return errors.Join(err, file.Close())
}

// A syncedFile is on disk before a commit can name it.
type syncedFile struct{ *os.File }

func (f syncedFile) Close() error {
	err := f.Sync()
	if closeErr := f.File.Close(); closeErr != nil {
		return closeErr
	}
	return err
}
