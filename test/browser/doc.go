// Package browser tests the pages in headless Chromium. Run it with `task test:browser`.
package browser
