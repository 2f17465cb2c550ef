package client

import (
	"context"

	"github.com/dustin/go-humanize"
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
)

// largestSetup leaves a little of the 1 MiB that NATS allows a message.
const largestSetup = 1000 << 10

// Apply makes the queue match a setup, in one commit, and returns what that changed. A repeat changes nothing.
// If it is refused, its error is a [*pb.Error] whose Fields have each fault by its path in the setup.
func (c *Client) Apply(ctx context.Context, request *pb.ApplyRequest) (*pb.Plan, error) {
	return c.sendSetup(ctx, api.Apply, request)
}

// Plan returns what Apply would change, or the error that it would give.
func (c *Client) Plan(ctx context.Context, request *pb.ApplyRequest) (*pb.Plan, error) {
	return c.sendSetup(ctx, api.Plan, request)
}

func (c *Client) sendSetup(ctx context.Context, method api.Method[*pb.ApplyRequest, *pb.Plan], request *pb.ApplyRequest) (*pb.Plan, error) {
	if size := proto.Size(request); size > largestSetup {
		return nil, api.Errorf(api.ErrInvalid, "the setup of queue %s is %s, over the limit of %s: split it into several, and apply them without prune",
			c.Queue(), humanize.IBytes(uint64(size)), humanize.IBytes(largestSetup))
	}
	return call(ctx, c, method, request)
}

// Export returns all that operators have saved in the queue. A sensitive value is marked, and left out.
func (c *Client) Export(ctx context.Context) (*pb.Setup, error) {
	whole := &pb.Setup{}
	for request := (&pb.PageRequest{}); ; {
		page, err := call(ctx, c, api.Export, request)
		if err != nil {
			return nil, err
		}
		proto.Merge(whole, page.Setup)
		if request.After = page.Next; page.Next == "" {
			return whole, nil
		}
	}
}
