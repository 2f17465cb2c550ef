// Package python carries the Python package muster in the binary, so that a worker needs only an interpreter.
package python

import (
	"embed"
	"io/fs"
)

//go:embed muster/*.py
var source embed.FS

// Package has the folder muster, with the package's source.
func Package() fs.FS { return source }
