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
func startPostgres(ctx context.Context, at site) (*server, *pgxpool.Pool, error) {
	programs, programsErr := findPostgres()
	attributes, userErr := unprivileged(at.dir)
	address, portErr := freeAddress()
	if err := errors.Join(programsErr, userErr, portErr); err != nil {
		return nil, nil, err
	}
	command := func(name string, args ...string) *exec.Cmd {
		cmd := at.command(append([]string{filepath.Join(programs, name), "-D", at.dir}, args...)...)
		cmd.Dir, cmd.SysProcAttr = at.dir, attributes
		return cmd
	}
	if output, err := command("initdb", "--username=bench", "--auth=trust", "--no-locale", "--encoding=UTF8").CombinedOutput(); err != nil {
		return nil, nil, fmt.Errorf("initdb: %w\n%s", err, output)
	}
	pool, err := connectPostgres(ctx, address)
	if err != nil {
		return nil, nil, err
	}
	cmd := command("postgres", "-h", loopback, "-p", portOf(address), "-k", "", "-c", "shared_buffers=2GB", "-c", "max_wal_size=8GB", "-c", "max_connections=300")
	s, err := startServer(ctx, cmd, func() error { return pool.Ping(ctx) })
	if err != nil {
		return nil, nil, err
	}
	return s, pool, s.listensAt(ctx, at, address)
}

func connectPostgres(ctx context.Context, address string) (*pgxpool.Pool, error) {
	return pgxpool.New(ctx, fmt.Sprintf("postgres://bench@%s/postgres?sslmode=disable&pool_max_conns=%d", address, submitters))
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
