// Package secret reads secrets on a worker, and keeps them out of what leaves it.
package secret

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/zalando/go-keyring"

	"github.com/muster/muster/internal/spelling"
)

// Prefix starts the name of a secret's environment variable.
const Prefix = "MUSTER_SECRET_"

const (
	largest = 64 << 10
	// keychainPatience is for a keychain that waits to be unlocked.
	keychainPatience = 5 * time.Second
)

var validName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_-]{0,63}$`)

// CheckName returns an error unless name can be a secret's.
func CheckName(name string) error {
	if !validName.MatchString(name) {
		return fmt.Errorf("%.80q cannot be a secret's name: use up to 64 letters, digits, - and _", name)
	}
	return nil
}

// ReadAll returns secrets by name. dir may be "".
func ReadAll(dir string, names []string) (values map[string]string, err error) {
	if len(names) == 0 {
		return nil, nil
	}
	values = map[string]string{}
	for _, name := range names {
		if values[name], err = read(dir, name); err != nil {
			return nil, err
		}
	}
	return values, nil
}

// read takes an empty value for none, since a program might take it for "no password".
func read(dir, name string) (value string, err error) {
	variable := Prefix + strings.ToUpper(strings.ReplaceAll(name, "-", "_"))
	if value = os.Getenv(variable); value == "" && dir != "" {
		if value, err = readFile(filepath.Join(dir, name)); err != nil {
			return "", fmt.Errorf("cannot read the secret %s: %w", name, err)
		}
	}
	if value == "" {
		value = fromKeychain(name)
	}
	if value == "" {
		return "", fmt.Errorf("this worker has no secret %s: set %s, put it in the file %[1]s of its --secrets-dir, or in the keychain under the service muster", name, variable)
	}
	return value, nil
}

func readFile(path string) (string, error) {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	if err != nil {
		return "", err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(spelling.NewTextReader(file), largest+1))
	if len(data) > largest {
		return "", fmt.Errorf("it is over the limit of %d KiB", largest>>10)
	}
	return strings.TrimRight(string(data), "\r\n"), err
}

func fromKeychain(name string) string {
	found := make(chan string, 1)
	go func() {
		value, _ := keyring.Get("muster", name) // Most servers have no keychain.
		found <- value
	}()
	select {
	case value := <-found:
		return value
	case <-time.After(keychainPatience):
		return ""
	}
}
