package crontab

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/subjects"
	"github.com/muster/muster/worker/command"
)

func FuzzWhatIsPrintedLoadsAndItsTimesParse(f *testing.F) {
	f.Add("A = '{{ b }} {{{'\nCRON_TZ=Asia/Tokyo\n# About\u2028it\n~ 1-5/2 */2 jan sat-sun docker ps --format '{{.Names}}'%a\\%%b\n", false)
	f.Add("RANDOM_DELAY=5\r\n-@daily root -n sh -c 'null \x1b'\r\n@reboot root /caf\xe9\n* * * * * 007 true", true)
	path := filepath.Join(f.TempDir(), "jobs.yaml")
	f.Fuzz(func(t *testing.T, text string, system bool) {
		p, err := tryImport(t, text, Options{System: &system})
		if err != nil {
			return
		}
		oneLine := strings.ReplaceAll(p.Document, "\n", " ")
		expect.Equal(t, printable(oneLine), oneLine)
		expect.Equal(t, len(p.Queues["q"].Schedules), p.Entries)
		if p.Entries == 0 {
			expect.Equal(t, p.LeftOut() > 0, true)
			return
		}
		jobFile, _, _ := strings.Cut(p.Document, "\nqueues:\n")
		expect.NoError(t, os.WriteFile(path, []byte(jobFile), 0o600))
		types, err := command.Load(path)
		expect.NoError(t, err)
		expect.Equal(t, len(types), p.Entries)
		for _, kind := range types {
			s := p.schedule(kind.Name())
			expect.NoError(t, subjects.CheckName("schedule", s.Type))
			_, err := settings.ParseCron(s.Cron, s.TZ)
			expect.NoError(t, err)
		}
	})
}
