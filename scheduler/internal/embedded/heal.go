package embedded

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/scheduler/internal/storefiles"
)

const (
	healStep     = 250 * time.Millisecond
	compareEvery = 10 * time.Second
	// A copy must lack messages for lacksFor to count as damaged, or for expiryFor where each node expires them by its own clock.
	lacksFor  = time.Second
	expiryFor = 3 * time.Second
	// stuckFor is how long one may stay behind with no progress.
	stuckFor = 15 * time.Second
	// dropAgainAfter keeps a node from restarting over and over, if a new copy is no better.
	dropAgainAfter = time.Minute
)

// A Healer tells of damage in the node's files. In a cluster it also compares the node's
// copy of each stream with the others, which NATS never does, and replaces one that is bad.
type Healer struct {
	server *Server
	store  *storage.Store
	// notices returns those of all nodes.
	notices func() []storage.Notice

	cases map[string]*healing
	// led has the streams whose lead this node has taken, so that their leader could compare its copy.
	led        map[string]bool
	droppedAt  map[string]time.Time
	comparedAt time.Time
	// heeded has the revisions of the notices that were acted on.
	heeded map[uint64]bool
}

// A healing is a copy that is bad, or may be.
type healing struct {
	// finding has no What while the copy is only in doubt.
	finding storefiles.Finding
	// told is set once there is a notice.
	told bool
	// The copy has differed from that of leader since then, when it was seen.
	leader string
	since  time.Time
	seen   storage.Copy
	// target is the leader's last sequence at that time.
	target uint64
	// lackedAgainst has the leaders that had more.
	lackedAgainst []string
}

// NewHealer returns one that has yet to look.
func (s *Server) NewHealer(store *storage.Store, notices func() []storage.Notice) *Healer {
	return &Healer{server: s, store: store, notices: notices, cases: map[string]*healing{}, led: map[string]bool{}, droppedAt: map[string]time.Time{}, heeded: map[uint64]bool{}}
}

// Run heals until ctx ends, or with settle until there is nothing to heal.
func (h *Healer) Run(ctx context.Context, settle bool) {
	complaint := &wake.Complaint{Log: h.server.config.Log, Message: "cannot compare this node's copies with the others, and will keep trying"}
	for more := h.server.dir != nil; more; more = wake.After(ctx, healStep) {
		err := h.step(ctx)
		if err != nil && ctx.Err() == nil {
			complaint.Note(err)
		}
		h.server.healing.Store(slices.ContainsFunc(slices.Collect(maps.Values(h.cases)), func(c *healing) bool { return c.finding.What != "" }))
		if settle && err == nil && len(h.cases) == 0 {
			return
		}
	}
}

// Healing reports whether the node has a copy that is known to be bad, so that no other should be stopped.
func (s *Server) Healing() bool { return s.healing.Load() }

func (h *Healer) step(ctx context.Context) (err error) {
	for _, found := range h.server.takeFindings() {
		if c := h.cases[found.Stream]; c == nil || !c.finding.SetAside || found.SetAside {
			h.cases[found.Stream] = &healing{finding: found}
		}
	}
	if h.store.Replicas() == 1 {
		for stream, c := range h.cases {
			err = errors.Join(err, h.close(ctx, stream, "all that could be read was kept"+whereKept(c.finding)))
		}
		return err
	}
	bad := h.heedNotices()
	if len(h.cases) == 0 && time.Since(h.comparedAt) < compareEvery || h.server.Trouble() != nil {
		return nil //nolint:nilerr // That trouble is for revive to end.
	}
	// The leaders are asked last, so a copy that is whole has removed no more than theirs.
	copies := h.server.copies()
	groups, err := h.store.Groups(ctx)
	if err != nil {
		return err
	}
	h.comparedAt = time.Now()
	var drops []string
	for stream, group := range groups {
		if !slices.Contains(group.Members(), h.node()) {
			continue
		}
		drop, tendErr := h.tend(ctx, stream, copies[stream], group, bad[stream])
		if err = errors.Join(err, tendErr); drop {
			drops = append(drops, stream)
		}
	}
	for stream, c := range h.cases {
		_, isStream := copies[stream]
		if _, led := groups[stream]; !led && !isStream && h.server.Current() {
			// It is the log of the cluster itself, or of a stream that was deleted.
			err = errors.Join(err, h.close(ctx, stream, "it was dropped, and NATS has sent it again"), c.finding.Discard(0))
		} else if !led && c.finding.What == "" {
			delete(h.cases, stream)
		}
	}
	return errors.Join(err, h.drop(drops))
}

func (h *Healer) node() string { return h.server.dir.Peer }

func whereKept(found storefiles.Finding) string {
	if found.Folder == "" {
		return ""
	}
	return ", and the files as they were found are in " + found.Folder
}

// heedNotices takes up what owners have found on this node. It returns the nodes with a bad copy of each stream.
func (h *Healer) heedNotices() map[string][]string {
	bad := map[string][]string{}
	for _, notice := range h.notices() {
		if !notice.Open {
			continue
		}
		bad[notice.Stream] = append(bad[notice.Stream], notice.Replica)
		if c := h.cases[notice.Stream]; notice.Replica == h.node() && !h.heeded[notice.Revision] && (c == nil || c.finding.What == "") {
			h.cases[notice.Stream] = &healing{finding: storefiles.Finding{Stream: notice.Stream, What: "it could not be read whole"}, told: true}
		}
		h.heeded[notice.Revision] = true
	}
	return bad
}

// tend takes one step for one stream, and reports whether the node's copy is to be dropped.
func (h *Healer) tend(ctx context.Context, stream string, own storage.Copy, group storage.Group, bad []string) (bool, error) {
	c := h.cases[stream]
	if c == nil || c.finding.What == "" {
		return false, h.compare(ctx, stream, own, group)
	}
	if !c.told {
		if err := h.tell(ctx, c.finding, true, "it will be replaced from the other nodes"); err != nil {
			return false, err
		}
		c.told = true
	}
	others := slices.DeleteFunc(append(slices.Clone(group.Followers), group.Leader), func(node string) bool { return node == h.node() })
	sound := slices.DeleteFunc(slices.Clone(others), func(node string) bool { return slices.Contains(bad, node) })
	switch {
	case c.finding.SetAside:
		if c.target == 0 {
			c.target = group.Last
		}
		if own.Last < c.target || !slices.Contains(append(group.Followers, group.Leader), h.node()) {
			return false, nil
		}
		return false, errors.Join(h.close(ctx, stream, "the node dropped it, and NATS has sent it again"), c.finding.Discard(own.Last))
	case group.Leader == h.node() && len(sound) > 0:
		// A node that is behind cannot catch up from a bad copy.
		return false, h.store.Lead(ctx, stream, sound[0])
	case len(others) < len(group.Members())-1:
		// With another node down, this copy may hold what the rest lack.
		return false, nil
	case len(sound) == 0:
		return false, h.close(ctx, stream, "so is every other, and all that could be read was kept"+whereKept(c.finding))
	case !slices.Contains(sound, group.Leader):
		return false, h.store.Lead(ctx, stream, sound[0])
	}
	return time.Since(h.droppedAt[stream]) > dropAgainAfter, nil
}

// compare finds a copy bad that lacks messages against two leaders in turn, or that is stuck behind.
func (h *Healer) compare(ctx context.Context, stream string, own storage.Copy, group storage.Group) error {
	c := h.cases[stream]
	if c == nil {
		c = &healing{}
	}
	if c.leader != group.Leader || own.Last < c.target && own.Last != c.seen.Last {
		c.leader, c.since, c.seen, c.target = group.Leader, time.Now(), own, group.Last
	}
	removed, patience := own.Removed(), lacksFor
	if group.Expires {
		removed, patience = min(removed, c.seen.Removed()), expiryFor
	}
	lacks := removed > group.Removed() && own.Last <= group.Last
	ahead := own.Last == group.Last && own.Removed() < group.Removed() && !h.led[stream]
	behind := own.Last < c.target
	if group.Leader == h.node() || !lacks && !ahead && !behind {
		delete(h.cases, stream)
		return nil
	}
	h.cases[stream] = c
	switch waited := time.Since(c.since); {
	case lacks && waited > patience:
		c.lackedAgainst = append(c.lackedAgainst, group.Leader)
		untried := slices.DeleteFunc(slices.Clone(group.Followers), func(node string) bool { return node == h.node() || slices.Contains(c.lackedAgainst, node) })
		if len(slices.Compact(slices.Sorted(slices.Values(c.lackedAgainst)))) < 2 {
			if len(untried) == 0 {
				return nil
			}
			return h.store.Lead(ctx, stream, untried[0])
		}
		c.finding = storefiles.Finding{Stream: stream, What: fmt.Sprintf("it lacks %d of the messages that the others have", removed-group.Removed())}
	case ahead && waited > patience:
		h.led[stream] = true
		return h.store.Lead(ctx, stream, h.node())
	case behind && waited > stuckFor:
		c.finding = storefiles.Finding{Stream: stream, What: "it does not catch up with the others"}
	}
	return nil
}

func (h *Healer) drop(streams []string) error {
	if len(streams) == 0 {
		return nil
	}
	h.server.config.Log.Warn("restarting the NATS server without its damaged copies", "streams", streams)
	return h.server.restart(func() error {
		for _, stream := range streams {
			found, err := h.server.files.SetAside(stream)
			if err != nil {
				return err
			}
			found.What = h.cases[stream].finding.What
			h.cases[stream], h.droppedAt[stream] = &healing{finding: found, told: true}, time.Now()
		}
		return nil
	})
}

func (h *Healer) tell(ctx context.Context, found storefiles.Finding, open bool, outcome string) error {
	what := found.Stream
	if h.node() != "" {
		what = fmt.Sprintf("the copy of %s on the node %s", found.Stream, h.node())
	}
	return h.store.Leases.Notify(ctx, storage.Notice{Stream: found.Stream, Replica: h.node(), Open: open, Text: fmt.Sprintf("%s was damaged (%s); %s", what, found.What, outcome)})
}

func (h *Healer) close(ctx context.Context, stream, outcome string) error {
	if found := h.cases[stream].finding; found.What != "" {
		if err := h.tell(ctx, found, false, outcome); err != nil {
			return err
		}
		if h.node() != "" {
			h.server.config.Log.Info("healed", "stream", stream, "outcome", outcome)
		}
	}
	delete(h.cases, stream)
	return nil
}

// copies returns what this node has of each stream.
func (s *Server) copies() map[string]storage.Copy {
	copies := map[string]storage.Copy{}
	report, err := s.running().Jsz(&server.JSzOptions{Account: server.DEFAULT_GLOBAL_ACCOUNT, Accounts: true, Streams: true})
	if err != nil {
		return copies
	}
	for _, account := range report.AccountDetails {
		for _, stream := range account.Streams {
			copies[stream.Name] = storage.Copy{Messages: stream.State.Msgs, Last: stream.State.LastSeq}
		}
	}
	return copies
}
