package client

import (
	"context"
	"strings"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
)

// Status returns every admin and queue. A queue that has no owner at present has no counts.
func (c *Client) Status(ctx context.Context) (*pb.Status, error) {
	status := &pb.Status{}
	_, err := c.request(ctx, api.AdminSubject(api.Status.Name, c.link.Caller), &pb.Empty{}, status, askTimeout)
	return status, err
}

// RepairQueue has a damaged queue served again, with all that can be read of it, and says what is lost.
// It checks a queue that is served, and changes nothing if that is whole.
func (c *Client) RepairQueue(ctx context.Context) (*pb.Repair, error) {
	request := &pb.Named{Name: api.NewID()}
	for {
		report := &pb.Repair{}
		_, err := c.request(ctx, c.subjectOf(api.RepairQueue.Name), request, report, api.Hold+askTimeout)
		if err != nil || !report.UnderWay {
			return report, err
		}
	}
}

// StopAdmin has an admin, by name or instance, hand its queues over and take
// none until it is started or restarted. Its process and its NATS server stay.
func (c *Client) StopAdmin(ctx context.Context, name string) error {
	return c.tellAdmin(ctx, api.StopAdmin.Name, name)
}

// StartAdmin undoes StopAdmin.
func (c *Client) StartAdmin(ctx context.Context, name string) error {
	return c.tellAdmin(ctx, api.StartAdmin.Name, name)
}

func (c *Client) tellAdmin(ctx context.Context, method, name string) error {
	status, err := c.Status(ctx)
	if err != nil {
		return err
	}
	var names, instances []string
	for _, admin := range status.Admins {
		if names = append(names, admin.Name); admin.Name == name || admin.Instance == name {
			instances = append(instances, admin.Instance)
		}
	}
	if len(instances) == 0 {
		return api.Errorf(api.ErrNotFound, "there is no admin %q, only %s", name, strings.Join(names, ", "))
	}
	if len(instances) > 1 {
		return api.Errorf(api.ErrConflict, "several admins have the name %s: give one of the instances %s", name, strings.Join(instances, ", "))
	}
	_, err = c.request(ctx, api.AdminSubject(method, c.link.Caller), &pb.Named{Name: instances[0]}, &pb.Empty{}, askTimeout)
	return err
}
