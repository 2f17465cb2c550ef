package client_test

import (
	"context"
	"testing"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/mustertest"
)

// An errgroup ends its context with the error of another call.
func TestAWaitEndsWithItsContextEvenIfTheCauseIsUnavailability(t *testing.T) {
	c := mustertest.Start(t).Client
	receipt := expect.Must(c.Submit(t.Context(), client.NewJob{Type: "a"}))
	ctx, cancel := context.WithCancelCause(t.Context())
	cancel(client.ErrUnavailable)

	ended := make(chan error, 1)
	go func() {
		_, err := c.Wait(ctx, receipt.ID)
		ended <- err
	}()
	expect.Error(t, expect.Receive(t, ended), client.ErrUnavailable, "")
}
