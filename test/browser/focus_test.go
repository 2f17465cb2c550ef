//go:build browser

package browser

import (
	"testing"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

// focusAsItShows does something, and names what has the focus at the first moment that an element shows.
// Focus that came later would be taken from whoever had begun to type elsewhere.
func (b *tab) focusAsItShows(selector string, cause func()) string {
	b.t.Helper()
	evaluate[bool](b, `(window.focused = new Promise((answer) => new MutationObserver(() => {
		if (document.querySelector(`+wire.Quote(selector)+`)) answer(document.activeElement.id);
	}).observe(document.body, { subtree: true, childList: true, attributes: true })), true)`)
	cause()
	return evaluate[string](b, "window.focused")
}

func TestAFormTakesTheFocusAsItOpensAndAsItShowsAFault(t *testing.T) {
	s := newSite(t)
	b := s.open("/jobs/" + s.submit(client.NewJob{Type: "nobody"}))
	expect.Equal(t, b.focusAsItShows("main form", func() { b.press("Change") }), "entry-priority")
	b.fill("start", "whenever")
	expect.Equal(t, b.focusAsItShows("[aria-invalid]", func() { b.press("Save") }), "entry-start")

	expect.Must(s.Client.AddSchedule(t.Context(), &pb.Schedule{Name: "yearly", Type: "nobody", Cron: "@yearly"}))
	b = s.open("/schedules")
	expect.Equal(t, b.focusAsItShows("main form", func() { b.press("Edit") }), "entry-name")

	b = s.open("/settings/configured")
	b.fill("retry_limit", "many")
	expect.Equal(t, b.focusAsItShows("[aria-invalid]", func() { b.press("Save") }), evaluate[string](b, field("retry_limit")+".id"))
}
