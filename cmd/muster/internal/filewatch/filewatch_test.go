package filewatch

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
)

func write(path, text string) error { return os.WriteFile(path, []byte(text), 0o600) }

// watched lays a file out as Kubernetes does, behind a link to a folder.
func watched(t *testing.T) (_ *Set, dir, path string) {
	dir = t.TempDir()
	path = filepath.Join(dir, "data", "jobs.yaml")
	expect.NoError(t, errors.Join(os.Mkdir(dir+"/1", 0o700), write(dir+"/1/jobs.yaml", "old"), os.Symlink("1", dir+"/data")))
	set := &Set{}
	set.Add(path)
	return set, dir, path
}

// settlesAfter takes the files as they are now, in virtual time. It is 0 for never.
func settlesAfter(set *Set, now *time.Time) time.Duration {
	for began := *now; now.Sub(began) < time.Minute; *now = now.Add(Interval) {
		if set.Settled(*now) {
			return now.Sub(began)
		}
	}
	return 0
}

func TestEveryWayOfSavingIsNoticedOnceItHasSettled(t *testing.T) {
	for name, test := range map[string]struct {
		save func(dir, path string) error
		want time.Duration
	}{
		"in place": {func(_, path string) error { return write(path, "new") }, quiet},
		"rename over": {func(dir, path string) error {
			return errors.Join(write(dir+"/tmp", "new"), os.Rename(dir+"/tmp", path))
		}, quiet},
		"link swap": {func(dir, _ string) error {
			return errors.Join(os.Mkdir(dir+"/2", 0o700), write(dir+"/2/jobs.yaml", "new"), os.Symlink("2", dir+"/tmp"), os.Rename(dir+"/tmp", dir+"/data"))
		}, quiet},
		"emptied":   {func(_, path string) error { return write(path, "") }, quietIfEmpty},
		"deleted":   {func(_, path string) error { return os.Remove(path) }, quietIfEmpty},
		"unchanged": {func(_, path string) error { return errors.Join(os.Remove(path), write(path, "old")) }, 0},
	} {
		t.Run(name, func(t *testing.T) {
			set, dir, path := watched(t)
			now := time.Now()
			expect.NoError(t, test.save(dir, path))
			expect.Equal(t, settlesAfter(set, &now), test.want)
			set.Renew()
			expect.Equal(t, settlesAfter(set, &now), 0)
		})
	}
}

func TestAFileThatIsWrittenInStepsSettlesOnlyAfterTheLast(t *testing.T) {
	set, _, path := watched(t)
	now, file := time.Now(), expect.Must(os.Create(path))
	for range 5 {
		expect.Must(file.WriteString("more"))
		expect.Equal(t, set.Settled(now), false)
		now = now.Add(quiet)
	}
	if runtime.GOOS == "linux" {
		expect.Equal(t, set.Settled(now.Add(quietIfOpen/2)), false)
		expect.Equal(t, set.Settled(now.Add(quietIfOpen)), true)
	}
	expect.NoError(t, file.Close())
	expect.Equal(t, set.Settled(now), true)
}

func TestAReadThatWasGivenUpIsRepeatedThoughTheFileIsChangedBack(t *testing.T) {
	set, _, path := watched(t)
	set.Doubt()
	expect.Equal(t, set.Settled(time.Now()), true)
	set.Renew()
	set.Keep(nil)
	expect.NoError(t, write(path, "new"))
	expect.Equal(t, set.Changed() || set.Settled(time.Now()), false)
}
