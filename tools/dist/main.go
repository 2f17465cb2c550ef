// Dist writes a release's archives, and their checksums. Run it in the tools folder.
package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"log"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"testing/fstest"
	"time"
)

const root = ".."

var completions = map[string]string{"bash": "muster.bash", "zsh": "_muster", "fish": "muster.fish", "powershell": "muster.ps1"}

func main() {
	out := flag.String("o", filepath.Join(root, "dist"), "the `folder` to write to")
	platforms := flag.String("platforms", "linux/amd64,linux/arm64,darwin/amd64,darwin/arm64,windows/amd64", "`OS/ARCH`, with commas")
	flag.Parse()
	if err := release(*out, strings.Split(*platforms, ",")); err != nil {
		log.Fatal(err)
	}
}

func run(env []string, args ...string) ([]byte, error) {
	command := exec.CommandContext(context.Background(), args[0], args[1:]...)
	command.Dir, command.Env, command.Stderr = root, append(os.Environ(), env...), os.Stderr
	output, err := command.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w", strings.Join(args, " "), err)
	}
	return output, err
}

func build(to, system, arch string) error {
	_, err := run([]string{"CGO_ENABLED=0", "GOOS=" + system, "GOARCH=" + arch}, "go", "build", "-trimpath", "-ldflags=-s -w", "-o", to, "./cmd/muster")
	return err
}

func release(out string, platforms []string) error {
	scratch, err := os.MkdirTemp("", "muster-dist-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	native := filepath.Join(scratch, "muster.exe")
	if err := errors.Join(os.MkdirAll(out, 0o777), build(native, "", "")); err != nil {
		return err
	}
	version, err := run(nil, native, "version")
	if err != nil {
		return err
	}
	files, err := commonFiles(native)
	if err != nil {
		return err
	}
	var sums []byte
	for _, platform := range platforms {
		system, arch, _ := strings.Cut(platform, "/")
		name, archive, err := pack(strings.Join(append(strings.Fields(string(version)), system, arch), "_"), files, scratch, system, arch)
		if err == nil {
			err = os.WriteFile(filepath.Join(out, name), archive, 0o666)
		}
		if err != nil {
			return err
		}
		fmt.Println(name)
		sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(archive), name)
	}
	return os.WriteFile(filepath.Join(out, "SHA256SUMS"), sums, 0o666)
}

// commonFiles has, by path, all that an archive holds besides the binary.
func commonFiles(muster string) (map[string][]byte, error) {
	tracked, err := run(nil, "git", "ls-files", "-z", "README.md", "docs", "examples", "deploy", "proto/*.proto")
	files, failures := map[string][]byte{}, []error{err}
	for path := range strings.FieldsFuncSeq(string(tracked), func(r rune) bool { return r == 0 }) {
		files[path], err = os.ReadFile(filepath.Join(root, path))
		failures = append(failures, err)
	}
	for shell, name := range completions {
		files["completions/"+name], err = run(nil, muster, "completion", shell)
		failures = append(failures, err)
	}
	files["jobs.schema.json"], err = run(nil, muster, "init", "--schema")
	return files, errors.Join(append(failures, err)...)
}

// pack puts everything in one folder, which has the archive's name.
func pack(folder string, files map[string][]byte, scratch, system, arch string) (name string, archive []byte, err error) {
	built := filepath.Join(scratch, "binary")
	if err := build(built, system, arch); err != nil {
		return "", nil, err
	}
	binary, err := os.ReadFile(built)
	if err != nil {
		return "", nil, err
	}
	tree, now := fstest.MapFS{}, time.Now()
	add := func(name string, data []byte, mode fs.FileMode) {
		name = path.Join(folder, name)
		tree[name] = &fstest.MapFile{Data: data, Mode: mode, ModTime: now}
		for name = path.Dir(name); name != "."; name = path.Dir(name) {
			tree[name] = &fstest.MapFile{Mode: fs.ModeDir | 0o755, ModTime: now}
		}
	}
	for name, data := range files {
		add(name, data, 0o644)
	}
	var packed bytes.Buffer
	if system == "windows" {
		add("muster.exe", binary, 0o755)
		writer := zip.NewWriter(&packed)
		err = errors.Join(writer.AddFS(tree), writer.Close())
		return folder + ".zip", packed.Bytes(), err
	}
	add("muster", binary, 0o755)
	compressor := gzip.NewWriter(&packed)
	writer := tar.NewWriter(compressor)
	err = errors.Join(writer.AddFS(tree), writer.Close(), compressor.Close())
	return folder + ".tar.gz", packed.Bytes(), err
}
