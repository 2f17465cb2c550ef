package embedded

import (
	"context"
	"time"

	"github.com/muster/muster/internal/wake"
)

const (
	// Between two scrubs there is a rest, so that they read no more than restingRate bytes a second in all.
	restingRate  = 1 << 20
	shortestRest = 10 * time.Second
)

// Scrub looks for files that go bad while the node runs, until ctx ends: now and then, and whenever NATS has met a
// bad record. In a cluster it leaves the rest to a Healer. A node on its own calls rescue, so that owners write
// again what they have in memory, and then restarts its server, which mends the files.
func (s *Server) Scrub(ctx context.Context, rescue func(ctx context.Context, stream string)) {
	known := map[string]string{}
	for rest := shortestRest; s.dir != nil && wake.After(ctx, time.Second); {
		select {
		case <-s.metBadRecord:
		case <-time.After(rest):
		case <-ctx.Done():
			return
		}
		findings, read := s.files.Scrub(ctx)
		rest = max(time.Duration(read/restingRate)*time.Second, shortestRest)
		now, news := map[string]string{}, findings[:0]
		for _, found := range findings {
			if now[found.Stream] = found.What; known[found.Stream] != found.What {
				news = append(news, found)
			}
		}
		known = now
		alone := s.config.Cluster == nil
		for i := 0; alone && i < len(news); i++ {
			rescue(ctx, news[i].Stream)
		}
		if s.report(news); alone && len(news) > 0 && s.Restart() != nil {
			return
		}
	}
}
