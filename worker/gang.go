package worker

import (
	"context"
	"errors"
	"io"
	"net"
	"strconv"
	"time"

	"github.com/muster/muster/internal/wake"
	pb "github.com/muster/muster/proto/muster/v1"
)

const (
	firstGangPause   = 10 * time.Millisecond
	longestGangPause = 250 * time.Millisecond
)

// joinGang accepts, and returns once all the other members have. Asking until then
// needs no message that could be lost, and carries over to a new owner.
func (t *task) joinGang(ctx context.Context, job *JobInfo) (portHold io.Closer, err error) {
	s := t.session
	port, host, hold, err := s.takePort()
	if err != nil {
		return nil, err
	}
	report := &pb.Report{Token: t.token, Address: net.JoinHostPort(host, strconv.Itoa(port))}
	for pause := firstGangPause; ; pause = min(2*pause, longestGangPause) {
		if starts := t.accept(ctx, report).Starts; len(starts) > 0 {
			job.Peers = starts[0].Peers
			return hold, nil
		}
		if !wake.After(ctx, pause) {
			return nil, errors.Join(context.Cause(ctx), hold.Close())
		}
	}
}
