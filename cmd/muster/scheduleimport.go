package main

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/cmd/muster/internal/crontab"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/subjects"
)

func importScheduleCommand() *cli.Command {
	return leaf("import", "CRONTAB", "Print the job file and the schedules for a crontab, or - for standard input; needs no server", []cli.Flag{
		textFlag("queue", subjects.DefaultQueue, "the `NAME` of the queue for the schedules"),
		textFlag("tz", "", "the time `ZONE` of entries with no CRON_TZ; by default this machine's"),
		switchFlag("system", "a user comes before each command, as in /etc/crontab; --system=false says that none does"),
		textFlag("dialect", "", "the `CRON` that ran it, debian or cronie, for lines that they read differently"),
	}, importSchedules)
}

func importSchedules(c *cli.Context) error {
	options := crontab.Options{Queue: c.String("queue"), Zone: c.String("tz"), Dialect: crontab.Dialect(c.String("dialect"))}
	if c.IsSet("system") {
		options.System = new(c.Bool("system"))
	}
	if d := options.Dialect; d != "" && d != crontab.Debian && d != crontab.Cronie {
		return usage("--dialect takes debian or cronie, and not %q", d)
	}
	_, zoneErr := settings.TimeZone(options.Zone)
	if err := cmp.Or(zoneErr, subjects.CheckName("queue", options.Queue)); err != nil {
		return api.Invalid(err)
	}
	imported, err := readCrontab(c.Args().First(), options)
	if err != nil {
		return api.Invalid(err)
	}
	if _, err := io.WriteString(c.App.Writer, imported.Document); err != nil {
		return err
	}
	for _, note := range imported.Notes {
		tell(c, "muster: %s", note)
	}
	if lines := imported.LeftOut(); lines > 0 {
		return fmt.Errorf("the output is not the whole crontab: it has %s, and lacks %s", spelling.Count(imported.Entries, "schedule"), spelling.Count(lines, "line"))
	}
	tell(c, "muster: printed %s; the comments in the output say how Muster differs from cron", spelling.Count(imported.Entries, "schedule"))
	return nil
}

func readCrontab(path string, options crontab.Options) (*crontab.Import, error) {
	if path == "-" {
		return crontab.Read(os.Stdin, options)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if options.Path, err = filepath.Abs(path); err != nil {
		return nil, err
	}
	return crontab.Read(file, options)
}
