// Package starter has what `muster init` writes: a first job file or Python app, and the JSON Schema of all job files.
package starter

import (
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"

	"github.com/muster/muster/internal/api"
)

// SchemaName is the file that the job file's first line points editors to.
const SchemaName = "jobs.schema.json"

//go:embed jobs.yaml
var jobFile string

//go:embed tasks.py
var pythonApp string

// Write makes a job file that is not there yet, and writes the schema beside it.
func Write(path string) error {
	text := strings.ReplaceAll(jobFile, "--jobs jobs.yaml", "--jobs "+filepath.Base(path))
	if runtime.GOOS == "windows" {
		text = strings.ReplaceAll(text, `"$GREETING, $NAME"`, `"%GREETING%, %NAME%"`)
	}
	if filepath.Base(path) == SchemaName {
		return api.Errorf(api.ErrInvalid, "%s is the name of the schema: choose another for the job file", SchemaName)
	}
	if err := create(path, text); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(filepath.Dir(path), SchemaName), Schema(), 0o666)
}

var moduleFile = regexp.MustCompile(`^([\pL_][\pL\pN_]*)\.py$`)

// WritePython makes an app that is not there yet, and returns its name for --python.
func WritePython(path string) (app string, err error) {
	found := moduleFile.FindStringSubmatch(filepath.Base(path))
	if found == nil || found[1] == "muster" {
		return "", api.Errorf(api.ErrInvalid, "Python cannot import an app from %s: choose a name such as tasks.py, of letters, digits and _, other than muster.py", path)
	}
	if app = found[1] + ":app"; filepath.Dir(path) != "." {
		app = path + ":app"
	}
	return app, create(path, strings.ReplaceAll(pythonApp, "tasks:app", found[1]+":app"))
}

func create(path, text string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if errors.Is(err, fs.ErrExist) {
		err = fmt.Errorf("%s is there already, and was left as it is: name another file", path)
	}
	if err != nil {
		return api.Invalid(err)
	}
	_, err = file.WriteString(text)
	return errors.Join(err, file.Close())
}
