//go:build browser

package browser

import (
	"strings"
	"testing"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
)

func TestTheWorkerGetsWhatIsSavedInItsForm(t *testing.T) {
	s := newSite(t)
	b := s.open("/settings/configured")
	b.sees("fieldset", markup)
	expect.Equal(t, b.has(`[name="config.depth"]`), false)
	b.click(`[name="config.recurse"]`)
	b.click(`[name="config.formats"][value="webp"]`)
	for name, text := range map[string]string{
		"folder": "007", "depth": "12", "quiet": "2d", "names": "a, b\rc", "mode": "f", "scale": "0.25", "most": "1KiB",
		"extra": `{"id": 12345678901234567890}`, "password": "hunter2",
	} {
		b.fill("config."+name, text)
	}
	b.press("Save")
	b.sees(`.field:has([name="config.depth"]) .fault`, "9")
	b.fill("config.depth", "7")
	b.press("Save")
	b.sees(".toast", "Saved")

	expect.Contains(t, string(s.ended(s.submit(client.NewJob{Type: "configured"})).Result),
		`"folder":"007"`, `"recurse":true`, `"depth":7`, `"quiet":"48h`, `"names":["a, b","c"]`, `"mode":"fast"`, `"scale":0.25`,
		`"most":1024`, `"formats":["webp"]`, `12345678901234567890`, `"password":"***"`, `"shouted":"HUNTER2"`)
	expect.Equal(t, b.value("config.password"), "")
	expect.Equal(t, strings.Contains(evaluate[string](b, "document.body.innerHTML"), "hunter2"), false)
}

func TestOfTwoWhoSaveAtOnceTheSecondIsToldAndLosesNothing(t *testing.T) {
	s := newSite(t)
	first, second := s.open("/settings/configured"), s.open("/settings/configured")
	first.fill("retry_limit", "1")
	first.fill("config.folder", "theirs")
	second.fill("retry_limit", "2")
	first.press("Save")
	second.await(field("config.folder") + `.value === "theirs"`)
	expect.Equal(t, second.value("retry_limit"), "2")
	expect.Equal(t, evaluate[string](second, "document.activeElement.name"), "retry_limit")

	second.press("Save")
	second.sees(".alarm", "Someone else saved")
	second.sees(".fault", "Saved at present: 1")
	second.press("Save")
	first.await(field("retry_limit") + `.value === "2"`)
	expect.Equal(t, first.value("config.folder"), "theirs")
}
