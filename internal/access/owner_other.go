//go:build !unix

package access

import (
	"io/fs"
	"os"
)

// keepOwner leaves it to the folder, whose rights a new file takes.
func keepOwner(*os.File, fs.FileInfo) error { return nil }
