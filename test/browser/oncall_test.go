//go:build browser

package browser

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	"github.com/muster/muster/worker"
)

type letter struct {
	N  int    `json:"n"`
	To string `json:"to"`
}

func deliver(_ context.Context, job *worker.Job[letter]) (bool, error) {
	switch n := job.Payload.N; {
	case job.Attempt > 1:
	case n%400 == 7 && n < 4800:
		return false, fmt.Errorf("550 mailbox unavailable: <%s>", job.Payload.To)
	case n%16 == 0 && n < 4800:
		return false, fmt.Errorf("dial tcp 10.0.0.%d:25: connect: connection refused", n%250)
	case n%50 == 1:
		return false, fmt.Errorf("template /srv/letters/%d.html is missing", n)
	}
	return true, nil
}

// mailing runs 5,000 jobs. Of those, 300, 100 and 12 fail in three ways, and would complete if they were retried.
func (s *site) mailing() {
	w := s.NewWorker(worker.Config{ID: "mailer", Slots: 200})
	worker.Handle(w, "mail", deliver)
	s.Run(w)
	jobs := make([]client.NewJob, 5000)
	for n := range jobs {
		jobs[n] = client.NewJob{ID: fmt.Sprint("mail-", n), Type: "mail", Batch: "newsletter", Payload: letter{n, fmt.Sprintf("%c%c@example.com", 'a'+n%26, 'a'+n/400)}}
	}
	expect.Must(s.Client.SubmitBatch(s.t.Context(), jobs))
	expect.Must(s.Client.WaitBatch(s.t.Context(), "newsletter"))
}

// clickText clicks, with the mouse, the first element that matches and has some text.
func (b *tab) clickText(selector, text string) {
	b.t.Helper()
	b.sees(selector, text)
	at := evaluate[[2]float64](b, fmt.Sprintf(`(() => {
		const node = [...document.querySelectorAll(%s)].find((node) => node.textContent.includes(%s));
		node.scrollIntoView({ block: "center" });
		const { x, y, width, height } = node.getClientRects()[0];
		return [x + width / 2, y + height / 2];
	})()`, wire.Quote(selector), wire.Quote(text)))
	b.do(chromedp.MouseClickXY(at[0], at[1]))
}

func TestTheRareCauseIsReachedAndRetriedInThreeClicksFromTheOverview(t *testing.T) {
	s := newSite(t)
	s.mailing()
	b := s.open("")
	b.sees(`[aria-label="Failures by cause"] tbody`, "300maildial tcp *: connect: connection refused")
	b.clickText("a.cause", "550 mailbox unavailable")
	b.sees(".chip", "failed12")
	b.rows(12)
	b.sees("tbody tr", `{"n":407,"to":"rb@example.com"}`)
	b.clickText("button:enabled", "Retry all matching")
	b.sees("dialog[open]", "Retry 12 jobs in the queue default?")
	b.clickText("dialog button", "Retry all matching")
	b.sees(".toast", "Retried 12 jobs")
	info := expect.Must(s.Client.WaitBatch(t.Context(), "newsletter"))
	expect.Equal(t, fmt.Sprint(info.Jobs.Failed, info.Jobs.Completed), "400 4600")

	b.press("Failures")
	b.rows(2)
	b.confirm("Retry 100", "Retry 100 jobs of mail in the queue default that failed with “template * is missing”?")
	b.rows(1)
}

func TestFailedJobsAreListedByWhenTheyFailed(t *testing.T) {
	s := newSite(t)
	s.submit(client.NewJob{ID: "late", Type: "flaky", Delay: time.Hour})
	s.ended(s.submit(client.NewJob{ID: "early", Type: "flaky"}))
	expect.NoError(t, s.Client.SetJobs(t.Context(), client.Settings{"delay": "0s"}, "late"))
	s.ended("late")
	b := s.open("/jobs?state=failed")
	b.rows(2)
	b.sees("tbody tr:first-child", "late")
	b.sees("thead", "Failed")
}

func TestTheSearchBoxTakesIdsAndText(t *testing.T) {
	s := newSite(t)
	s.submit(client.NewJob{ID: "a/b?c", Type: "nobody", Batch: "sweep", Payload: json.RawMessage(`{"city": "Z\u00fcrich West"}`)})
	expect.Must(s.Client.SubmitPipeline(t.Context(), client.NewPipeline{ID: "line", Steps: []client.Step{{Name: "only", Type: "nobody"}}}))
	b := s.open("/workers")
	for text, want := range map[string][2]string{
		"a/b?c": {"h1", "a/b?c pending"}, "sweep": {"h1", "sweep pending"}, "line": {".graph", "only"}, "zürich west": {".chip", "pending1"}, "absent": {".empty", "No job matches"},
	} {
		b.fill("search", text+kb.Enter)
		b.sees(want[0], want[1])
	}
}

func widePipeline(id string) client.NewPipeline {
	pipeline := client.NewPipeline{ID: id, Steps: []client.Step{{Name: "split", Type: "configured"}}}
	join := client.Step{Name: "join", Type: "configured"}
	for n := range 149 {
		fetch, encode := client.Step{Name: fmt.Sprint("fetch-", n), Type: "configured", Needs: []string{"split"}}, client.Step{Name: fmt.Sprint("encode-", n), Type: "encode"}
		encode.Needs, encode.Payload, join.Needs = []string{fetch.Name}, n, append(join.Needs, encode.Name)
		pipeline.Steps = append(pipeline.Steps, fetch, encode)
	}
	pipeline.Steps = append(pipeline.Steps, join)
	return pipeline
}

// encoding runs a pipeline of 300 steps, of which one fails in colours.
func (s *site) encoding() {
	w := s.NewWorker(worker.Config{ID: "encoder", Slots: 8})
	worker.Handle(w, "encode", func(_ context.Context, job *worker.Job[int]) (bool, error) {
		if job.Payload != 77 || job.Attempt > 1 {
			return true, nil
		}
		fmt.Fprint(job.Log(), "\x1b]0;title\a10%\r55%\r\x1b[32mdone\x1b[0m\x1b[K\r\n\x1b[1;38;5;208m"+markup+"\x1b[m\none\ntwo\n\x1b[2A\x1b[2K\x1b[38;2;250;250;90muno\x1b[0m\n\n\x1b[41;97m FAIL \x1b[0m\n")
		return false, errors.New("exit status 1:\n" + strings.Repeat("frame dropped\n", 12) + "\x1b[31mcodec not found\x1b[0m")
	})
	s.Run(w)
	expect.Must(s.Client.SubmitPipeline(s.t.Context(), widePipeline("film")))
	expect.Must(s.Client.WaitPipeline(s.t.Context(), "film"))
}

func TestALargePipelineFoldsAndLeadsToItsFailedStep(t *testing.T) {
	s := newSite(t)
	s.encoding()
	b := s.open("/pipelines/film")
	b.sees(".graph", "encode-* × 149")
	b.sees(".batch", "(300 of 300)")
	expect.Equal(t, evaluate[int](b, `document.querySelectorAll(".graph a").length`), 4)
	expect.Equal(t, evaluate[bool](b, "document.body.scrollHeight < 2000"), true)

	b.clickText(".graph a", "join")
	b.sees(".callout", "To run this job, retry film.encode-77.")
	expect.Equal(t, b.offers("Retry"), false)
	b.press("film.encode-77")
	b.sees(".log", "FAIL")
	expect.Equal(t, evaluate[string](b, `document.querySelector(".log").textContent`), "done\n"+markup+"\nuno\ntwo\n FAIL \n")
	expect.Equal(t, evaluate[string](b, `getComputedStyle(document.querySelector(".log span")).color`), "rgb(23, 115, 63)")
	expect.Equal(t, evaluate[bool](b, `[...document.querySelectorAll(".timeline pre, pre.callout")].every((node) => node.scrollHeight <= node.clientHeight)`), true)
	b.press("Retry")
	b.sees(".graph", "joincompleted")
}

func TestLongChainsAndUnlikeStepsFoldToo(t *testing.T) {
	b := newSite(t).open("")
	for _, steps := range []string{
		"({ step: `s${n}`, type: 'a', needs: n ? [`s${n - 1}`] : [] })",
		"({ step: `s${n}`, type: `t${n}`, needs: n ? [`s${n - 1}`] : [] })",
		"({ step: `s${n}`, type: `t${n}` })",
		"({ step: 'x'.repeat(n + 1), type: 'a' })",
	} {
		sizes := evaluate[[2]int](b, `import("/plugin/assets/fold.js").then(({ foldSteps }) => foldSteps(Array.from({ length: 300 }, (_, n) => `+steps+`)))
			.then((boxes) => [boxes.length, boxes.flatMap((box) => box.steps).length])`)
		expect.Equal(t, sizes[0] <= 8 && sizes[1] == 300, true)
	}
}
