package command

import (
	"embed"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/muster/muster/internal/yamlfile"
)

//go:embed templates
var builtIn embed.FS

// Templates lists the names of the types that are built in.
func Templates() []string {
	files, _ := fs.Glob(builtIn, "templates/*.yaml") // The pattern is sound.
	for i, file := range files {
		files[i] = strings.TrimSuffix(path.Base(file), ".yaml")
	}
	return files
}

// TemplateText returns the job file of a type that is built in, to start one's own from.
func TemplateText(name string) ([]byte, error) {
	if !slices.Contains(Templates(), name) {
		return nil, fmt.Errorf("there is no template %.80q, only %s", name, strings.Join(Templates(), ", "))
	}
	return builtIn.ReadFile("templates/" + name + ".yaml")
}

// Template returns a type that is built in. Its commands start in the present folder.
func Template(name string) (*Type, error) {
	text, err := TemplateText(name)
	if err != nil {
		return nil, err
	}
	root, err := yamlfile.Parse(name, text)
	if err != nil {
		return nil, err
	}
	types, _, err := new(Machine).readFile(root, ".")
	if err != nil {
		return nil, err
	}
	return types[0], nil
}
