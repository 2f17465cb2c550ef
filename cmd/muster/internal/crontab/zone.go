package crontab

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"runtime"
	"strings"

	"github.com/muster/muster/internal/settings"
)

// zoneName drops the colon that the C library allows before a name.
func zoneName(value string) string { return strings.TrimPrefix(value, ":") }

func checkZone(value string) error {
	_, err := settings.TimeZone(zoneName(value))
	return err
}

// zone is empty where no CRON_TZ holds.
func (r *reader) zone() string {
	if r.Dialect == Debian {
		return ""
	}
	return zoneName(r.variables["CRON_TZ"].value)
}

func (r *reader) fillZones() error {
	for _, e := range r.entries {
		if e.zone == "" && r.Zone == "" {
			if r.Zone = machineZone(); r.Zone == "" || checkZone(r.Zone) != nil {
				return errors.New("cron reads times in its machine's zone, and this machine's has no name: give one, such as --tz Europe/Berlin")
			}
			r.line = 0
			r.note("times are taken to be in this machine's zone, %s, unless CRON_TZ sets one: if cron ran in another, give --tz", r.Zone)
		}
		e.zone = cmp.Or(e.zone, r.Zone)
	}
	return nil
}

// machineZone is empty if it is not known. It passes over $TZ, which is the user's and not the daemon's.
func machineZone() string {
	target, err := os.Readlink("/etc/localtime")
	if _, name, found := strings.Cut(target, "zoneinfo/"); found {
		return strings.TrimPrefix(name, "posix/")
	}
	if errors.Is(err, fs.ErrNotExist) && runtime.GOOS != "windows" {
		return "UTC"
	}
	name, _ := os.ReadFile("/etc/timezone") // Without it, the zone is not known.
	return strings.TrimSpace(string(name))
}
