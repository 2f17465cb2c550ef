package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"

	"github.com/jackc/pgx/v5/pgxpool"
)

// startPostgres leaves fsync and synchronous_commit on. It gives ample memory, and
// enough log that no checkpoint falls within a run.
func startPostgres(ctx context.Context, dir string) (*server, *pgxpool.Pool, error) {
	programs, programsErr := findPostgres()
	attributes, userErr := unprivileged(dir)
	port, portErr := freePort()
	if err := errors.Join(programsErr, userErr, portErr); err != nil {
		return nil, nil, err
	}
	command := func(name string, args ...string) *exec.Cmd {
		cmd := exec.Command(filepath.Join(programs, name), append([]string{"-D", dir}, args...)...) //nolint:noctx // The server is stopped in good order.
		cmd.Dir, cmd.SysProcAttr = dir, attributes
		return cmd
	}
	if output, err := command("initdb", "--username=bench", "--auth=trust", "--no-locale", "--encoding=UTF8").CombinedOutput(); err != nil {
		return nil, nil, fmt.Errorf("initdb: %w\n%s", err, output)
	}
	pool, err := pgxpool.New(ctx, fmt.Sprintf("host=%s port=%s user=bench dbname=postgres sslmode=disable pool_max_conns=%d", loopback, port, submitters))
	if err != nil {
		return nil, nil, err
	}
	cmd := command("postgres", "-h", loopback, "-p", port, "-k", "", "-c", "shared_buffers=2GB", "-c", "max_wal_size=8GB")
	s, err := startServer(ctx, cmd, func() error { return pool.Ping(ctx) })
	return s, pool, err
}

func findPostgres() (string, error) {
	if path, err := exec.LookPath("initdb"); err == nil {
		return filepath.Dir(path), nil
	}
	// Debian keeps them off the PATH.
	if found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); len(found) > 0 {
		return filepath.Dir(found[len(found)-1]), nil
	}
	return "", errors.New("initdb is not on the PATH: install PostgreSQL")
}

// unprivileged gives a folder to nobody if we are root, as whom PostgreSQL does not run.
func unprivileged(dir string) (*syscall.SysProcAttr, error) {
	if os.Geteuid() != 0 {
		return &syscall.SysProcAttr{}, nil
	}
	nobody, err := user.Lookup("nobody")
	if err != nil {
		return nil, err
	}
	uid, uidErr := strconv.Atoi(nobody.Uid)
	gid, gidErr := strconv.Atoi(nobody.Gid)
	return &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}}, errors.Join(uidErr, gidErr, os.Chown(dir, uid, gid))
}
