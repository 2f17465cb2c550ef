//go:build chaos && unix

package chaos

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
)

func startOnDisk(t testing.TB, size int) *single {
	s := startSingle(t, testproc.Build(t), mountDisk(t, t.TempDir(), size), false)
	expect.Must(s.client.Submit(t.Context(), client.NewJob{Type: "waits"}))
	return s
}

// outage keeps the disk full until both probes fail, and returns how long service then takes to come back.
func (s *single) outage() time.Duration {
	empty := fillDisk(s.dir)
	expect.Eventually(s.t, "both probes fail", func() bool {
		ctx, cancel := context.WithTimeout(s.t.Context(), 200*time.Millisecond)
		defer cancel()
		_, _ = s.client.SetType(ctx, "waits", client.Settings{"retry_limit": time.Now().Nanosecond() % 100})
		return probe(s.probe, "/healthz") == 503 && probe(s.probe, "/readyz") == 503
	})
	empty()
	began := time.Now()
	expect.Eventually(s.t, "a job is taken", func() bool {
		_, err := s.client.Submit(s.t.Context(), client.NewJob{Type: "waits"})
		return err == nil
	})
	expect.Eventually(s.t, "both probes pass", func() bool { return probe(s.probe, "/healthz") == 200 && probe(s.probe, "/readyz") == 200 })
	return time.Since(began)
}

func TestOneNodeComesBackEachTimeItsDiskHasRoom(t *testing.T) {
	s := startOnDisk(t, 64<<20)
	for round := range 3 {
		t.Log("service was back in", s.outage())
		expect.Equal(t, int(expect.Must(s.client.QueueInfo(t.Context())).Jobs.Pending), round+2)
	}
}

func TestSubmitsAreRefusedBeforeTheDiskIsFull(t *testing.T) {
	s := startOnDisk(t, 64<<20)
	ballast := filepath.Join(s.dir, "ballast")
	expect.NoError(t, os.WriteFile(ballast, make([]byte, 46<<20), 0o600))
	var err error
	taken := 1
	for ; ; taken++ {
		if _, err = s.client.Submit(t.Context(), client.NewJob{Type: "waits", Payload: strings.Repeat("x", 15_000)}); err != nil {
			break
		}
	}
	expect.Error(t, err, client.ErrFull, "the disk of admin")
	expect.Equal(t, probe(s.probe, "/healthz"), 200)
	expect.Contains(t, fmt.Sprint(expect.Must(s.client.Status(t.Context())).Warnings), "the disk of admin")
	expect.NoError(t, os.Remove(ballast))
	expect.Eventually(t, "jobs are taken again", func() bool {
		_, err := s.client.Submit(t.Context(), client.NewJob{Type: "waits"})
		return !errors.Is(err, client.ErrFull)
	})
	expect.Equal(t, int(expect.Must(s.client.QueueInfo(t.Context())).Jobs.Pending), taken+1)
	s.stop(syscall.SIGTERM)
	expect.Equal(t, strings.Contains(s.processes[0].Output(), "no space left"), false)
}

func TestABurstDoesNotFillTheDiskBetweenTwoMeasurements(t *testing.T) {
	disk := mountDisk(t, t.TempDir(), 256<<20)
	expect.NoError(t, os.WriteFile(filepath.Join(disk, "ballast"), make([]byte, 232<<20), 0o600))
	s := startSingle(t, testproc.Build(t), disk, false)
	burst := slices.Repeat([]client.NewJob{{Type: "waits", Payload: strings.Repeat("x", 15_000)}}, 50)
	var err error
	for err == nil {
		_, err = s.client.SubmitBatch(t.Context(), burst)
	}
	expect.Error(t, err, client.ErrFull, "the disk of admin")
	s.stop(syscall.SIGTERM)
	expect.Equal(t, strings.Contains(s.processes[0].Output(), "no space left"), false)
}

func TestAnAdminWaitsForRoomToMendAFile(t *testing.T) {
	s := startOnDisk(t, diskSize)
	for range 15 {
		expect.Must(s.client.Submit(t.Context(), client.NewJob{Type: "waits", Payload: strings.Repeat("x", 200_000)}))
	}
	s.stop(syscall.SIGTERM)
	block := filepath.Join(streamFolder(s.dir, streamNames[0]), "msgs", "1.blk")
	data := expect.Must(os.ReadFile(block))
	data[len(data)/2] ^= 1
	expect.NoError(t, os.WriteFile(block, data, 0o600))
	room := filepath.Join(s.dir, "room")
	expect.NoError(t, os.WriteFile(room, make([]byte, 2<<20), 0o600))
	ballast := filepath.Join(s.dir, "ballast")
	expect.Error(t, os.WriteFile(ballast, make([]byte, diskSize), 0o600), syscall.ENOSPC)
	expect.NoError(t, os.Remove(room))

	s.processes[0].Start()
	expect.Eventually(t, "it says why it waits", func() bool { return strings.Contains(s.processes[0].Output(), "waiting for room on the disk") })
	expect.NoError(t, os.Remove(ballast))
	expect.Eventually(t, "the loss is named", func() bool {
		status, err := s.client.Status(t.Context())
		return err == nil && status.Queues[0].State == "damaged"
	})
}
