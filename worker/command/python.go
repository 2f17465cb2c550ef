package command

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/muster/muster/sdk/python"
	"github.com/muster/muster/worker/internal/process"
)

// pythonLauncher is `python -m muster`, with the binary's copy of the package last in the path. So one that
// is installed comes first, since the app was written against that. Even Python 2 can get as far as the error.
const pythonLauncher = `import sys
if sys.version_info < (3, 10): sys.exit("Muster needs Python 3.10 or later, and %s is %d.%d" % ((sys.executable,) + sys.version_info[:2]))
sys.path.append(sys.argv.pop(1))
from muster.__main__ import main
main()`

// pythonCommand puts a copy of the package in a process's folder, which that sees as seen.
func pythonCommand(app, folder, seen string, env []string, contained bool) ([]string, error) {
	if err := os.CopyFS(filepath.Join(folder, "python"), python.Package()); err != nil {
		return nil, process.MachineFault.Wrap(err)
	}
	interpreter := "python3"
	if !contained {
		var err error
		if interpreter, err = findPython(env); err != nil {
			return nil, process.ProgramFault.Wrap(err)
		}
	}
	return []string{interpreter, "-u", "-c", pythonLauncher, filepath.Join(seen, "python"), app}, nil
}

// pythonFiles lists where an app's own file would be, if it is not installed. An app that cannot be imported cannot say.
func pythonFiles(app, dir string) []string {
	module := app
	if at := strings.LastIndex(app, ":"); at >= 0 && !strings.HasSuffix(app, ".py") {
		module = app[:at]
	}
	if strings.HasSuffix(module, ".py") {
		return []string{inFolder(dir, module)}
	}
	path := filepath.Join(dir, filepath.Join(strings.Split(module, ".")...))
	return []string{path + ".py", filepath.Join(path, "__init__.py")}
}

// findPython takes the environment that the program will have.
func findPython(env []string) (string, error) {
	inVirtualEnv, names := filepath.Join("bin", "python"), []string{"python3", "python"}
	if runtime.GOOS == "windows" {
		// There, python3 is often only a link to the store.
		inVirtualEnv, names = filepath.Join("Scripts", "python.exe"), []string{"python", "python3"}
	}
	for _, entry := range slices.Backward(env) {
		if dir, found := strings.CutPrefix(entry, "VIRTUAL_ENV="); found && dir != "" {
			return filepath.Join(dir, inVirtualEnv), nil
		} else if found {
			break
		}
	}
	for _, name := range names {
		if process.Check(name, process.Spec{Env: env}) == nil {
			return name, nil
		}
	}
	return "", fmt.Errorf("there is no %s in PATH: install Python 3.10 or later, or activate a virtual environment", strings.Join(names, " or "))
}
