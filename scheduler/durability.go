package scheduler

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/internal/storage"
)

const syncAdvice = `a power cut can lose what it acknowledged in the last 2 minutes, unless it has "sync_interval: always" under "jetstream"`

// warnOfDurability says where an outside NATS may keep less than the embedded one does.
func (a *Admin) warnOfDurability(ctx context.Context, conn *nats.Conn, store *storage.Store) {
	log := a.config.Logger
	if store.Replicas() < 3 && conn.ConnectedClusterName() != "" {
		log.Warn("weaker durability: with under 3 replicas, the loss of one NATS node can stop Muster or lose its data; see --replicas", "replicas", store.Replicas())
	}
	if a.config.InMemory {
		return
	}
	if a.config.NATSMonitor == "" {
		log.Warn("durability may be weaker: NATS does not tell clients whether it syncs, and " + syncAdvice + "; --nats-monitor checks it")
		return
	}
	if syncs, err := syncsAlways(ctx, a.config.NATSMonitor); err != nil {
		log.Warn("durability may be weaker: cannot ask NATS whether it syncs, and "+syncAdvice, "error", err)
	} else if !syncs {
		log.Warn("weaker durability: NATS does not sync each write, so " + syncAdvice)
	}
}

func syncsAlways(ctx context.Context, monitor string) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimSuffix(monitor, "/")+"/jsz", nil)
	if err != nil {
		return false, err
	}
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return false, err
	}
	defer response.Body.Close()
	var report struct {
		Config struct {
			SyncAlways bool `json:"sync_always"`
		} `json:"config"`
	}
	if err := json.NewDecoder(io.LimitReader(response.Body, 1<<20)).Decode(&report); err != nil {
		return false, fmt.Errorf("%s: %w", response.Status, err)
	}
	return report.Config.SyncAlways, nil
}
