package iceberg

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/apache/iceberg-go/catalog"
	"github.com/apache/iceberg-go/table"

	"github.com/muster/muster/internal/expect"
)

// restHabits are what a REST catalog may do. They can change between requests.
type restHabits struct {
	// onlyRefs leaves out the snapshots that have no tag or branch, whatever a client asks for.
	onlyRefs bool
	// hidesFile names a metadata file that is not there.
	hidesFile bool
	// keepsSnapshots accepts an expiry, and drops nothing.
	keepsSnapshots bool
}

func (h *restHabits) reply(metadata table.Metadata, location string) map[string]any {
	var fields map[string]json.RawMessage
	if h.hidesFile {
		location += ".gone"
	}
	if err := json.Unmarshal(expect.Must(json.Marshal(metadata)), &fields); err == nil && h.onlyRefs {
		var snapshots []*table.Snapshot
		for name := range metadata.Refs() {
			snapshots = append(snapshots, metadata.SnapshotByName(name))
		}
		fields["snapshots"] = expect.Must(json.Marshal(snapshots))
		delete(fields, "snapshot-log")
	}
	return map[string]any{"metadata": fields, "metadata-location": location}
}

// serveREST puts the routes that maintenance uses before a real catalog. It calls beforeCommit as each commit arrives.
func serveREST(t *testing.T, behind catalog.Catalog, habits *restHabits, beforeCommit func()) (url string) {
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
	route("GET /v1/config", func(*http.Request, table.Identifier) (object, error) {
		if habits.onlyRefs {
			return object{"overrides": object{"snapshot-loading-mode": "refs"}}, nil
		}
		return object{}, nil
	})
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
		return habits.reply(loaded.Metadata(), loaded.MetadataLocation()), nil
	})
	route("POST /v1/namespaces/{namespace}/tables/{table}", func(r *http.Request, id table.Identifier) (object, error) {
		var commit struct {
			Requirements table.Requirements
			Updates      table.Updates
		}
		if err := json.NewDecoder(r.Body).Decode(&commit); err != nil {
			return nil, err
		}
		if beforeCommit(); habits.keepsSnapshots {
			commit.Updates = table.Updates{table.NewSetPropertiesUpdate(map[string]string{"seen": "true"})}
		}
		metadata, location, err := behind.CommitTable(r.Context(), id, commit.Requirements, commit.Updates)
		if err != nil {
			return nil, err
		}
		return habits.reply(metadata, location), nil
	})
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return server.URL
}
