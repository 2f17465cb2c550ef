package iceberg

import (
	"fmt"
	"net/url"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/apache/iceberg-go/table"
)

// scheme has two letters or more, unlike a drive.
var scheme = regexp.MustCompile(`^[A-Za-z][\w+.-]+:`)

func isLocal(location string) bool {
	found := scheme.FindString(location)
	return found == "" || strings.EqualFold(found, "file:")
}

// literalPath drops the scheme, of which one store can have several, and decodes nothing.
func literalPath(location string) string {
	rest := scheme.ReplaceAllString(location, "")
	if rest == location {
		return path.Clean(rest)
	}
	if below, found := strings.CutPrefix(rest, "//localhost/"); found && isLocal(location) {
		rest = below
	}
	if rest = strings.TrimLeft(rest, "/"); filepath.VolumeName(rest) != "" {
		return path.Clean(rest)
	}
	return path.Clean("/" + rest)
}

// readings are the paths that a location may mean, the literal one first. Java and
// PyIceberg keep city=S%C3%A3o+Paulo on disk as it is, and iceberg-go decodes it.
func readings(location string) []string {
	paths := []string{literalPath(location)}
	for _, decode := range []func(string) (string, error){url.PathUnescape, url.QueryUnescape} {
		if decoded, err := decode(paths[0]); err == nil && !slices.Contains(paths, path.Clean(decoded)) {
			paths = append(paths, path.Clean(decoded))
		}
	}
	return paths
}

// within reports whether a location is a folder, or is below it, under any reading.
func within(location, folder string) bool {
	for _, inner := range readings(location) {
		if slices.ContainsFunc(readings(folder), func(outer string) bool { return strings.HasPrefix(inner+"/", strings.TrimSuffix(outer, "/")+"/") }) {
			return true
		}
	}
	return false
}

func withinAny(location string, folders []string) bool {
	return slices.ContainsFunc(folders, func(folder string) bool { return within(location, folder) })
}

func writePaths(t *table.Table) []string {
	return slices.DeleteFunc([]string{t.Location(), t.Properties()[table.WriteDataPathKey], t.Properties()[table.WriteMetadataPathKey]}, func(folder string) bool { return folder == "" })
}

// foldersOf returns where a table's writers put files: its location, and any others outside it.
func foldersOf(t *table.Table) (folders []string) {
	for _, folder := range writePaths(t) {
		if !withinAny(folder, folders) {
			folders = append(folders, folder)
		}
	}
	return folders
}

// whyNotWrite is for a table whose new files iceberg-go would name in a way of its own,
// as /my%20lake for /my lake. Other engines would then not find them, or not in the table's folder.
func whyNotWrite(t *table.Table) string {
	for _, folder := range writePaths(t) {
		parsed, err := url.Parse(folder)
		if err != nil {
			return fmt.Sprintf("iceberg-go cannot write to %s: %v", folder, err)
		}
		spelled := literalPath(parsed.JoinPath("x").String())
		if spelled == literalPath(folder+"/x") {
			continue
		}
		// Its writers may spell it so too.
		if last := t.CurrentSnapshot(); last == nil || !strings.HasPrefix(literalPath(last.ManifestList), path.Dir(spelled)+"/") {
			return fmt.Sprintf("iceberg-go would write %s for %s, unlike the table's own writers", path.Dir(spelled), literalPath(folder))
		}
	}
	return ""
}
