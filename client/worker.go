package client

import (
	"context"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
)

// Workers lists the queue's workers.
func (c *Client) Workers(ctx context.Context, options ...ListOption) ([]*pb.WorkerInfo, error) {
	return pages(ctx, c, api.ListWorkers, (*pb.WorkerList).GetWorkers, options)
}

// DrainWorker tells a worker to take no more work, finish what it has, and exit.
func (c *Client) DrainWorker(ctx context.Context, id string) error {
	return c.remove(ctx, api.DrainWorker, id)
}

// SetWorkerMode has a worker given only "batch" jobs, only "service" ones or "both",
// until it restarts. What it has goes on running.
func (c *Client) SetWorkerMode(ctx context.Context, id, mode string) error {
	parsed, err := api.ParseMode(mode)
	if err == nil {
		_, err = call(ctx, c, api.SetMode, &pb.ModeRequest{Worker: id, Mode: parsed})
	}
	return err
}

// ForgetWorker takes a lost worker off the queue's list of problems.
func (c *Client) ForgetWorker(ctx context.Context, id string) error {
	return c.remove(ctx, api.ForgetWorker, id)
}
