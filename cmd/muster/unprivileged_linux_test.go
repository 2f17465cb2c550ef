package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/muster/muster/internal/expect"
)

// unprivileged has a line run by a user whom permissions bind, with ./tmp for temporary files.
func (s *site) unprivileged(cmd *exec.Cmd) {
	const nobody = 65534
	s.t.Cleanup(func() { _ = exec.Command("chmod", "-R", "u+rwx", s.dir).Run() }) //nolint:noctx // The test's context has ended.
	expect.NoError(s.t, os.Mkdir(filepath.Join(s.dir, "tmp"), 0o700))
	cmd.Env = append(cmd.Env, "TMPDIR="+filepath.Join(s.dir, "tmp"))
	if os.Geteuid() != 0 {
		return
	}
	// The user may not enter the folder where the binary is.
	expect.NoError(s.t, exec.CommandContext(s.t.Context(), "cp", expect.Must(exec.LookPath("muster")), s.dir).Run())
	expect.NoError(s.t, os.Chmod(filepath.Dir(s.dir), 0o755))
	for _, name := range []string{".", "tmp", "jobs.yaml"} {
		expect.NoError(s.t, os.Chown(filepath.Join(s.dir, name), nobody, nobody))
	}
	cmd.Env, cmd.SysProcAttr.Credential = append(cmd.Env, "PATH="+s.dir+":/usr/bin:/bin"), &syscall.Credential{Uid: nobody, Gid: nobody}
}

func TestAGlobFailsOnWhatItMayNotReadAndProposesTheRest(t *testing.T) {
	s := newSiteWith(t, `types:
  some: {detect: {glob: "in/**/*.log"}, env: {P: "{{payload.path}}"}, run: 'echo $P >> runs'}
  none: {detect: {glob: "in/b/*.log"}, run: [echo]}`)
	dev := s.serve("mkdir -p in/a in/b in/c; touch in/a/1.log in/b/2.log in/c/3.log; chmod 0 in/b; exec muster dev --once --jobs jobs.yaml 2> log", s.unprivileged)
	expect.Error(t, dev.Wait(), nil, "exit status 1")
	expect.Contains(t, s.file("log"), "some: ", "none: ", "in/b: permission denied")
	expect.Contains(t, s.file("runs"), "in/a/1.log", "in/c/3.log")
}

func TestReadOnlyFoldersGoWithTheirWorkspace(t *testing.T) {
	t.Parallel()
	for _, killed := range []bool{false, true} {
		t.Run(map[bool]string{false: "when the job ends", true: "when the worker is killed"}[killed], func(t *testing.T) {
			s := newSiteWith(t, `types:
  locks:
    env: {W: "{{WORKSPACE}}"}
    run: |
      set -e; mkdir -p outside "$W/a/b"; touch outside/kept "$W/a/b/c"; ln -s "$PWD/outside" "$W/a/link"
      chmod 0 "$W/a/b"; chmod 555 outside "$W/a" "$W" "$W/.."; echo "$W" >> runs
      until [ -e gate ]; do sleep 0.02; done`)
			dev := s.serve("exec $DEV", s.unprivileged)
			if s.startJob("locks"); killed {
				dev.signalGroup(syscall.SIGKILL)
			} else {
				s.openGate()
			}
			expect.Eventually(t, "the scratch folder is gone", func() bool {
				_, err := os.Lstat(filepath.Dir(s.runs()[0]))
				return os.IsNotExist(err)
			})
			expect.Equal(t, expect.Must(os.Stat(filepath.Join(s.dir, "outside"))).Mode().Perm(), 0o555)
			expect.Must(os.Stat(filepath.Join(s.dir, "outside", "kept")))
		})
	}
}
