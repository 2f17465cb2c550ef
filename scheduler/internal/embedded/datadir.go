package embedded

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/gofrs/flock"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nuid"

	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/scheduler/internal/storefiles"
)

// WitnessDir is where, in the data directory, the admin notes how far it has written each journal.
const WitnessDir = "witness"

const (
	identityFile = "muster.json"
	lockFile     = "muster.lock"
)

// An identity is read before anything in the directory is touched, since even
// starting a NATS server there would write.
type identity struct {
	Format int `json:"format"`
	// Node tells this directory from every other.
	Node string `json:"node"`
	// Peer is the node's name in its cluster, if it is in one. It never changes:
	// NATS would discard the streams that it found.
	Peer string `json:"peer,omitempty"`
}

// A dataDir is locked for this process, which NATS does not do itself.
type dataDir struct {
	identity
	lock *flock.Flock
}

func openDataDir(path, peer string) (*dataDir, error) {
	if _, err := readIdentity(path); err != nil {
		return nil, err
	}
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, fmt.Errorf("cannot make the data directory: %w", err)
	}
	if err := makePrivate(path); err != nil {
		return nil, fmt.Errorf("cannot make the data directory private: %w", err)
	}
	dir := &dataDir{lock: flock.New(filepath.Join(path, lockFile))}
	locked, err := dir.lock.TryLock()
	if err != nil {
		return nil, fmt.Errorf("cannot lock the data directory: %w", err)
	}
	if !locked {
		return nil, fmt.Errorf("the data directory %s is in use by another muster: stop that one, or give this one its own --data-dir", path)
	}
	if dir.identity, err = readIdentity(path); err == nil && dir.Node == "" {
		dir.identity = identity{Format: storage.FirstFormat, Node: nuid.Next(), Peer: peer}
		err = writeIdentity(path, dir.identity)
	}
	if err == nil && dir.Peer != "" && peer == "" {
		err = fmt.Errorf("the data directory %s belongs to a cluster: start it with --cluster-listen and --routes", path)
	}
	if err == nil && dir.Peer == "" && peer != "" {
		err = fmt.Errorf("the data directory %s is a single node's: give the cluster new directories, and move the data with `muster backup` and `muster restore`", path)
	}
	if err != nil {
		return nil, errors.Join(err, dir.lock.Close())
	}
	return dir, nil
}

// makePrivate closes a directory to other users. In one that has other things too, such
// as /tmp, it closes only the part where NATS stores.
func makePrivate(path string) error {
	store := filepath.Join(path, server.JetStreamStoreDir)
	entries, err := os.ReadDir(path)
	if err = cmp.Or(err, os.MkdirAll(store, 0o700), os.Chmod(store, 0o700)); err != nil {
		return err
	}
	ours := []string{identityFile, lockFile, server.JetStreamStoreDir, WitnessDir, storefiles.KeptDir, storefiles.InventoryFile, "lost+found"}
	if !slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return !slices.Contains(ours, e.Name()) }) {
		_ = os.Chmod(path, 0o700) // A volume's root may be another user's, and the store is closed anyway.
	}
	return nil
}

// readIdentity returns the zero identity for a directory that is new.
func readIdentity(dir string) (found identity, err error) {
	path := filepath.Join(dir, identityFile)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return found, nil
	}
	if err == nil {
		err = json.Unmarshal(data, &found)
	}
	if err != nil {
		return found, fmt.Errorf("cannot read %s: %w", path, err)
	}
	return found, storage.CheckFormat("the data directory "+dir, found.Format)
}

func writeIdentity(dir string, id identity) error {
	path := filepath.Join(dir, identityFile)
	file, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	if err := errors.Join(json.NewEncoder(file).Encode(id), file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}
