//go:build browser

package browser

import (
	"testing"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
)

func TestARemovalSaysWhatGoesBeforeItAsks(t *testing.T) {
	s := newSite(t)
	typed, tenants := s.submit(client.NewJob{Type: "idle"}), s.submit(client.NewJob{Type: "other", Tenant: "acme"})
	expect.Must(s.Connect("media").Submit(t.Context(), client.NewJob{Type: "idle"}))
	for _, test := range [][3]string{
		{"/types/idle", "Remove type", "the type idle, with 1 live job"},
		{"/tenants/acme", "Remove tenant", `tenant "acme", with 1 live job`},
		{"/settings?queue=media", "Remove queue", "queue media, with 1 live job"},
	} {
		b := s.open(test[0])
		b.press(test[1])
		b.sees("dialog[open]", test[2])
		b.click("dialog[open] button.danger")
		b.sees(".toast", "Removed "+test[2])
	}
	expect.Equal(t, s.ended(typed).State+s.ended(tenants).State, client.Canceled+client.Canceled)
	expect.Equal(t, len(expect.Must(s.Client.Status(t.Context())).Queues), 1)
}
