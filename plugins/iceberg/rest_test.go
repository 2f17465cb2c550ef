package iceberg

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/apache/iceberg-go/catalog"
	"github.com/apache/iceberg-go/table"
)

// serveREST puts the routes that maintenance uses before a real catalog. It calls beforeCommit as each commit arrives.
func serveREST(t *testing.T, behind catalog.Catalog, beforeCommit func()) (url string) {
	type object = map[string]any
	mux := http.NewServeMux()
	route := func(pattern string, answer func(*http.Request, table.Identifier) (object, error)) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			path := r.URL.Query().Get("parent") + r.PathValue("namespace") + "\x1f" + r.PathValue("table")
			reply, err := answer(r, strings.FieldsFunc(path, func(r rune) bool { return r == '\x1f' }))
			if w.Header().Set("Content-Type", "application/json"); r.Header.Get("Authorization") != "Bearer sesame" {
				w.WriteHeader(http.StatusUnauthorized)
			} else if err != nil {
				w.WriteHeader(http.StatusConflict)
				reply = object{"error": object{"message": err.Error(), "type": "CommitFailedException", "code": http.StatusConflict}}
			}
			if err := json.NewEncoder(w).Encode(reply); err != nil {
				t.Error(err)
			}
		})
	}
	route("GET /v1/config", func(*http.Request, table.Identifier) (object, error) { return object{}, nil })
	route("GET /v1/namespaces", func(r *http.Request, parent table.Identifier) (object, error) {
		namespaces, err := behind.ListNamespaces(r.Context(), parent)
		return object{"namespaces": namespaces}, err
	})
	route("GET /v1/namespaces/{namespace}/tables", func(r *http.Request, namespace table.Identifier) (object, error) {
		var ids []object
		for id, err := range behind.ListTables(r.Context(), namespace) {
			if err != nil {
				return nil, err
			}
			ids = append(ids, object{"namespace": namespace, "name": id[len(id)-1]})
		}
		return object{"identifiers": ids}, nil
	})
	route("GET /v1/namespaces/{namespace}/tables/{table}", func(r *http.Request, id table.Identifier) (object, error) {
		loaded, err := behind.LoadTable(r.Context(), id)
		if err != nil {
			return nil, err
		}
		return object{"metadata": loaded.Metadata(), "metadata-location": loaded.MetadataLocation()}, nil
	})
	route("POST /v1/namespaces/{namespace}/tables/{table}", func(r *http.Request, id table.Identifier) (object, error) {
		var commit struct {
			Requirements table.Requirements
			Updates      table.Updates
		}
		if err := json.NewDecoder(r.Body).Decode(&commit); err != nil {
			return nil, err
		}
		beforeCommit()
		metadata, location, err := behind.CommitTable(r.Context(), id, commit.Requirements, commit.Updates)
		return object{"metadata": metadata, "metadata-location": location}, err
	})
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return server.URL
}
