package fleet

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// SetDisk takes the size of the admin's files as of a time, what their disk has free, and how
// much of that is not for new jobs. The other admins learn it from its lease.
func (a *Admin) SetDisk(asOf time.Time, used, free, reserve int64) {
	gauge := a.config.Owner.Gauge
	// Jobs go on ending within the reserve.
	gauge.SetFiles(used, asOf, max(free-reserve, reserve))
	a.mu.Lock()
	defer a.mu.Unlock()
	room, was := free-reserve-gauge.Reserve(), a.lease.Short
	if a.lease.Room, a.lease.Short = &room, ""; room <= 0 {
		a.lease.Short = fmt.Sprintf("the disk of admin %s has %s free, which is kept for jobs to end", a.lease.Name, humanize.IBytes(uint64(free)))
	}
	if was == "" && a.lease.Short != "" {
		a.log.Warn("storage is short: " + a.lease.Short)
	}
	a.heedDisks()
}

// shortDisks needs the lock.
func (a *Admin) shortDisks() (reasons []string) {
	for instance, admin := range a.roster.admins {
		if instance != a.lease.Instance && admin.Short != "" {
			reasons = append(reasons, admin.Short)
		}
	}
	if a.lease.Short != "" {
		reasons = append(reasons, a.lease.Short)
	}
	slices.Sort(reasons)
	return reasons
}

// heedDisks refuses new jobs once too few disks have room for a quorum. It needs the lock.
func (a *Admin) heedDisks() {
	reason := ""
	if short := a.shortDisks(); len(short) > (a.config.Owner.Store.Replicas()-1)/2 {
		reason = "storage is full: " + strings.Join(short, ", and ") + "; free some, or lower --storage-limit so that history goes early"
	}
	a.config.Owner.Gauge.SetShort(reason)
}
