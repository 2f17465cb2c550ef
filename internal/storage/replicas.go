package storage

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/internal/wake"
)

func (s stream) replicated() bool { return s.store.options.Replicas > 1 }

// isMissing does not go by Current: that stays set for a node that has lost its disk, until a write comes.
func isMissing(peer *jetstream.PeerInfo) bool {
	return peer.Offline || peer.Active == 0 || peer.Active > 3*time.Second || peer.Lag > 1000
}

// A Copy is what one replica has of a stream.
type Copy struct {
	Messages, Last uint64
}

// Removed is how many messages it has had, and has no more. Replicas that are whole agree on that.
func (c Copy) Removed() uint64 { return c.Last - c.Messages }

// A Group is the replicas of a stream, as its leader sees them.
type Group struct {
	Leader string
	// Copy is the leader's.
	Copy
	// Followers are up to date, and Missing down or behind.
	Followers, Missing []string
	// Expires is set if each replica also removes messages by its own clock.
	Expires bool
}

// Members lists them all.
func (g Group) Members() []string { return slices.Concat([]string{g.Leader}, g.Followers, g.Missing) }

func groupOf(info *jetstream.StreamInfo) Group {
	g := Group{Copy: Copy{info.State.Msgs, info.State.LastSeq}, Expires: info.Config.MaxAge > 0 || info.Config.AllowMsgTTL}
	if info.Cluster == nil {
		return g
	}
	g.Leader = info.Cluster.Leader
	for _, peer := range info.Cluster.Replicas {
		if isMissing(peer) {
			g.Missing = append(g.Missing, peer.Name)
		} else {
			g.Followers = append(g.Followers, peer.Name)
		}
	}
	return g
}

// Groups returns that of each stream that has a leader, by name.
func (s *Store) Groups(ctx context.Context) (map[string]Group, error) {
	groups := map[string]Group{}
	return groups, s.eachStream(ctx, func(info *jetstream.StreamInfo) {
		if g := groupOf(info); g.Leader != "" {
			groups[info.Config.Name] = g
		}
	})
}

// MissingReplicas names the nodes that should have a copy, and are down or behind.
func (s *Store) MissingReplicas(ctx context.Context) (nodes []string, err error) {
	if s.options.Replicas == 1 {
		return nil, nil
	}
	err = s.eachStream(ctx, func(info *jetstream.StreamInfo) { nodes = append(nodes, groupOf(info).Missing...) })
	return slices.Compact(slices.Sorted(slices.Values(nodes))), err
}

// Lead has a replica lead a stream.
func (s *Store) Lead(ctx context.Context, name, replica string) error {
	return s.streamNamed(name).lead(ctx, replica)
}

func (s stream) lead(ctx context.Context, replica string) error {
	request := []byte(`{"placement":{"preferred":` + strconv.Quote(replica) + `}}`)
	for range 10 {
		info, err := s.info(ctx)
		if err == nil && groupOf(info).Leader == replica {
			return nil
		}
		tryCtx, cancel := s.try(ctx, requestTimeout)
		_, _ = s.js.Conn().RequestWithContext(tryCtx, s.api("STREAM.LEADER.STEPDOWN."+s.name), request) // The next round tells.
		if cancel(); !wake.After(ctx, 3*retryPause) {
			return ctx.Err()
		}
	}
	return s.wrap(fmt.Errorf("%s does not take the lead", replica))
}
