package web

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"io/fs"
	"net/http"
	"path"
	"time"

	"github.com/muster/muster/internal/api"
)

// assets are served as they are written: the pages have no build step.
//
//go:embed assets
var assets embed.FS

// assetTypes does without the system's own table, which can be wrong about scripts.
var assetTypes = map[string]string{".html": "text/html; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".css": "text/css; charset=utf-8", ".svg": "image/svg+xml"}

func addPages(mux *http.ServeMux) {
	index := func(w http.ResponseWriter, r *http.Request) { serveAsset(w, r, "index.html") }
	mux.Handle("GET /{$}", http.RedirectHandler("/plugin", http.StatusFound))
	mux.HandleFunc("GET /plugin", index)
	mux.HandleFunc("GET /plugin/", index)
	mux.HandleFunc("GET /plugin/assets/{name...}", func(w http.ResponseWriter, r *http.Request) { serveAsset(w, r, r.PathValue("name")) })
}

func serveAsset(w http.ResponseWriter, r *http.Request, name string) {
	data, err := fs.ReadFile(assets, "assets/"+name)
	if err != nil {
		fail(w, api.Errorf(api.ErrNotFound, "there is no asset %.80q", name))
		return
	}
	w.Header().Set("Content-Type", assetTypes[path.Ext(name)])
	w.Header().Set("Cache-Control", "no-cache")
	w.Header().Set("ETag", fmt.Sprintf(`"%.12x"`, sha256.Sum256(data)))
	http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(data))
}
