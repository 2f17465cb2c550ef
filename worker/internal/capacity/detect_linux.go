package capacity

import (
	"os"
	"runtime"
)

func detect() Amount { return detectIn(os.DirFS("/"), runtime.NumCPU()) }
