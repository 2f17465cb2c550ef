package yamlfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
)

const (
	maxSize = 4 << 20
	// maxNodes bounds what aliases can blow a small file up to.
	maxNodes = 1_000_000
)

var (
	syntaxError = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)
	errTooDeep  = fmt.Errorf("the file is too deep: its lists and mappings are nested over the limit of %d levels", limits.Nesting)
)

// Load reads the one document of a file, or of standard input for "-".
func Load(path string) (Node, error) {
	data, err := read(path)
	if err != nil {
		return Node{}, err
	}
	return Parse(path, data)
}

func read(path string) ([]byte, error) {
	file := os.Stdin
	if path != "-" {
		var err error
		if file, err = os.Open(path); err != nil {
			return nil, err
		}
		defer file.Close()
	}
	data, err := io.ReadAll(io.LimitReader(spelling.NewTextReader(file), maxSize+1))
	if len(data) > maxSize {
		return nil, fmt.Errorf("%s is over the limit of %d MiB", path, maxSize>>20)
	}
	return data, err
}

// Parse is Load for text that has been read.
func Parse(path string, data []byte) (Node, error) {
	for i, line := range bytes.Split(data, []byte("\n")) {
		if !utf8.Valid(line) {
			return Node{}, fmt.Errorf("%s:%d: the text is not UTF-8: save the file as UTF-8", path, i+1)
		}
	}
	node, err := parseEither(path, data)
	root := Node{path, node}
	switch {
	case err != nil:
		return Node{}, err
	case node == nil || root.IsNull():
		return Node{}, fmt.Errorf("%s is empty", path)
	}
	if err := root.checkSize(new(maxNodes), 0, false); err != nil {
		return Node{}, err
	}
	return root, root.checkSize(new(maxNodes), 0, true)
}

// parseYAML returns nil for a file with no document.
func parseYAML(path string, data []byte) (root *yaml.Node, _ error) {
	for decoder := yaml.NewDecoder(bytes.NewReader(data)); ; {
		var document yaml.Node
		err := decoder.Decode(&document)
		switch {
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, describeSyntax(path, data, err)
		case (Node{path, document.Content[0]}).IsNull():
		case root != nil:
			return nil, Node{path, &document}.Errorf("a second document starts here, and the file may hold only one")
		default:
			root = document.Content[0]
		}
	}
}

func lineAt(data []byte, offset int) int { return bytes.Count(data[:offset], []byte("\n")) + 1 }

func describeSyntax(path string, data []byte, err error) error {
	line, text := "1", syntaxError.ReplaceAllString(err.Error(), "")
	if found := syntaxError.FindStringSubmatch(err.Error()); found != nil && found[1] != "" {
		line = found[1]
	}
	if bytes.HasPrefix(data, []byte("```")) {
		return fmt.Errorf("%s:1: this is a Markdown fence: remove it, and the one at the end", path)
	}
	if strings.Contains(text, "exceeded max depth") {
		return fmt.Errorf("%s:%s: %w", path, line, errTooDeep)
	}
	if at := regexp.MustCompile(`(?m)^ *\t`).FindIndex(data); at != nil && (strings.Contains(text, "tab") || strings.Contains(text, "cannot start any token")) {
		return fmt.Errorf("%s:%d: this line is indented with a tab, and YAML needs spaces", path, lineAt(data, at[0]))
	}
	if at := bytes.IndexRune(data, '\u00a0'); at >= 0 {
		text += fmt.Sprintf("; line %d has a no-break space, which YAML does not count as a space", lineAt(data, at))
	}
	return fmt.Errorf("%s:%s: this is not valid YAML: %s", path, line, text)
}

// checkSize is run on the file as it is written first, so that aliases are blamed only for what they add.
func (n Node) checkSize(budget *int, depth int, followAliases bool) error {
	node := n.node
	if followAliases {
		node = n.resolved()
	}
	switch *budget -= 1 + len(node.Value)/16; {
	case *budget >= 0 && depth <= limits.Nesting:
	case followAliases:
		return n.Errorf("with its aliases written out, the file is too large or too deep")
	case *budget < 0:
		return n.Errorf("the file has too many values: the limit is about %d", maxNodes)
	default:
		return n.Wrap(errTooDeep)
	}
	for _, child := range node.Content {
		if err := (Node{n.file, child}).checkSize(budget, depth+1, followAliases); err != nil {
			return err
		}
	}
	return nil
}
