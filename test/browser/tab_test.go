//go:build browser

package browser

import (
	"context"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	cdpbrowser "github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
)

const patience = 30 * time.Second

// chromium is the one browser that every test has its tabs in.
var chromium context.Context

func TestMain(m *testing.M) {
	path, err := exec.LookPath("chromium")
	if err != nil {
		log.Fatal("these tests need chromium on PATH")
	}
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(path), chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		// Its sandbox does not start for root.
		chromedp.Flag("no-sandbox", os.Geteuid() == 0))
	allocator, stop := chromedp.NewExecAllocator(context.Background(), options...)
	chromium, _ = chromedp.NewContext(allocator)
	if err := chromedp.Do(chromium); err != nil {
		log.Fatal(err)
	}
	status := m.Run()
	stop()
	os.Exit(status)
}

// A tab is used as a person would, and fails the test on any error in a script.
type tab struct {
	t   *testing.T
	ctx context.Context //nolint:containedctx // The library knows a tab by its context.
}

func openTab(t *testing.T, url string) *tab {
	ctx, closeTab := chromedp.NewContext(chromium, chromedp.WithNewBrowserContext(), chromedp.WithListener(func(event any) {
		if thrown, ok := event.(*runtime.EventExceptionThrown); ok {
			t.Errorf("a script threw: %s", thrown.ExceptionDetails.Exception.Description)
		}
	}))
	t.Cleanup(closeTab)
	expect.NoError(t, chromedp.Do(ctx))
	b := &tab{t, ctx}
	b.do(chromedp.EmulateViewport(1280, 800))
	b.load(chromedp.Navigate(url))
	return b
}

func run[T any](b *tab, action chromedp.Action[T]) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	value, err := chromedp.Run(ctx, action)
	if err != nil {
		shown, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string]("document.body.innerText"))
		b.t.Fatalf("%v; the page shows:\n%s", err, shown)
	}
	return value
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	run(b, chromedp.Steps(steps...))
}

// load waits for the new document itself. The library's own wait can end at a
// change of the URL that the old one made a moment before.
func (b *tab) load(navigation chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	run(b, chromedp.WaitEvent(page.LoadEventFired, nil, navigation))
}

func evaluate[T any](b *tab, expression string) T {
	b.t.Helper()
	return run(b, chromedp.Evaluate[T](expression, chromedp.EvalAwaitPromise))
}

func (b *tab) await(condition string) {
	b.t.Helper()
	evaluate[bool](b, fmt.Sprintf("(async () => { while (!(%s)) await new Promise((wake) => setTimeout(wake, 20)); return true; })()", condition))
}

// sees waits until an element that matches has the text.
func (b *tab) sees(selector, text string) {
	b.t.Helper()
	b.await(fmt.Sprintf("[...document.querySelectorAll(%s)].some((node) => node.textContent.includes(%s))", wire.Quote(selector), wire.Quote(text)))
}

func (b *tab) has(selector string) bool {
	return evaluate[bool](b, fmt.Sprintf("document.querySelector(%s) !== null", wire.Quote(selector)))
}

func (b *tab) click(selector string) {
	b.t.Helper()
	b.do(chromedp.Click(chromedp.CSS(selector)))
}

// press works the last button or link with a label, by keyboard.
func (b *tab) press(label string) {
	b.t.Helper()
	found := fmt.Sprintf(`[...document.querySelectorAll("button:enabled, a")].findLast((node) => node.textContent === %s)`, wire.Quote(label))
	b.await(fmt.Sprintf("(%s?.focus(), document.activeElement === %[1]s)", found))
	b.do(chromedp.KeyEvent(kb.Enter))
}

func field(name string) string { return fmt.Sprintf("document.querySelector('[name=%q]')", name) }

// fill types over what a field holds. For a menu, that chooses.
func (b *tab) fill(name, text string) {
	b.t.Helper()
	b.await(field(name))
	evaluate[bool](b, fmt.Sprintf("(%s.focus(), %[1]s.select?.(), true)", field(name)))
	b.do(chromedp.KeyEvent(text))
}

// offers reports whether there is a button with a label.
func (b *tab) offers(label string) bool {
	return evaluate[bool](b, fmt.Sprintf(`[...document.querySelectorAll("button")].some((node) => node.textContent === %s)`, wire.Quote(label)))
}

// confirm presses a button that asks first, and agrees to a question that has the text.
func (b *tab) confirm(label, question string) {
	b.t.Helper()
	b.press(label)
	b.sees("dialog[open]", question)
	b.press(label)
}

func (b *tab) rows(n int) {
	b.t.Helper()
	b.await(fmt.Sprintf(`document.querySelectorAll("tbody tr").length === %d`, n))
}

// download presses a button, and returns the name and the content of the file that the browser saves.
func (b *tab) download(label string) (name, content string) {
	b.t.Helper()
	dir := b.t.TempDir()
	expect.Must(chromedp.CallBrowser(b.ctx, cdpbrowser.SetDownloadBehavior, cdpbrowser.SetDownloadBehaviorParams{
		Behavior: cdpbrowser.SetDownloadBehaviorBehaviorAllow, DownloadPath: dir, BrowserContextID: chromedp.FromContext(b.ctx).BrowserContextID,
	}))
	b.press(label)
	var files []string
	expect.Eventually(b.t, "the file is saved", func() bool {
		files = expect.Must(filepath.Glob(filepath.Join(dir, "*")))
		return len(files) == 1 && slices.Contains([]string{".csv", ".jsonl"}, filepath.Ext(files[0]))
	})
	return filepath.Base(files[0]), string(expect.Must(os.ReadFile(files[0])))
}

func (b *tab) value(name string) string { return evaluate[string](b, field(name)+".value") }
