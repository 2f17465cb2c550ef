package process

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/windows"
)

var resumeProcess = windows.NewLazySystemDLL("ntdll.dll").NewProc("NtResumeProcess")

// A group is a job object. Windows kills its processes when the last handle to
// it closes, which it does however the worker dies.
type group struct {
	job    windows.Handle
	leader uint32
	// elsewhere is set if the work is not done by the job object's processes.
	elsewhere bool
}

// Scratch makes a directory for one program.
func Scratch() (string, error) {
	dir, err := os.MkdirTemp("", "muster-job-")
	return dir, MachineFault.Wrap(err)
}

// Mark returns an environment entry for [Spec.RunsAs]. The name must be unique on the machine.
func Mark(name string) string { return markVariable + "=" + name }

// Shield keeps from a command the Ctrl-C that a console sends to this process.
func Shield(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{CreationFlags: windows.CREATE_NEW_PROCESS_GROUP}
}

func endedByTERM(*os.ProcessState) bool { return false }

func shell(script string) *exec.Cmd {
	cmd := exec.Command(cmp.Or(os.Getenv("COMSPEC"), "cmd.exe"))
	// cmd.exe does not parse its command line as other programs do.
	cmd.SysProcAttr = &syscall.SysProcAttr{CmdLine: `cmd.exe /d /s /c "` + script + `"`}
	return cmd
}

func start(cmd *exec.Cmd) (*group, error) {
	job, err := windows.CreateJobObject(nil, nil)
	if err != nil {
		return nil, MachineFault.Wrap(fmt.Errorf("cannot make a job object: %w", err))
	}
	g := &group{job: job}
	var limits windows.JOBOBJECT_EXTENDED_LIMIT_INFORMATION
	limits.BasicLimitInformation.LimitFlags = windows.JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE
	_, err = windows.SetInformationJobObject(job, windows.JobObjectExtendedLimitInformation, uintptr(unsafe.Pointer(&limits)), uint32(unsafe.Sizeof(limits)))
	if err == nil {
		// Suspended, it cannot start a child before it is in the job.
		cmd.SysProcAttr = cmp.Or(cmd.SysProcAttr, &syscall.SysProcAttr{})
		cmd.SysProcAttr.CreationFlags = windows.CREATE_NEW_PROCESS_GROUP | windows.CREATE_SUSPENDED
		err = cmd.Start()
	}
	if err == nil {
		if err = g.adopt(uint32(cmd.Process.Pid)); err != nil {
			err = MachineFault.Wrap(errors.Join(err, cmd.Process.Kill(), cmd.Wait()))
		}
	}
	if err != nil {
		_ = windows.CloseHandle(job)
		return nil, err
	}
	return g, nil
}

func (g *group) adopt(pid uint32) error {
	g.leader = pid
	process, err := windows.OpenProcess(windows.PROCESS_SET_QUOTA|windows.PROCESS_TERMINATE|windows.PROCESS_SUSPEND_RESUME, false, pid)
	if err != nil {
		return err
	}
	defer windows.CloseHandle(process)
	if err := windows.AssignProcessToJobObject(g.job, process); err != nil {
		return err
	}
	if status, _, _ := resumeProcess.Call(uintptr(process)); status != 0 {
		return windows.NTStatus(status)
	}
	return nil
}

// terminate sends the nearest thing to TERM, which needs a console.
func (g *group) terminate() {
	if windows.GenerateConsoleCtrlEvent(windows.CTRL_BREAK_EVENT, g.leader) != nil {
		g.kill()
	}
}

func (g *group) kill() { _ = windows.TerminateJobObject(g.job, 1) }

func (g *group) members() []member {
	counts := g.accounting()
	if counts.active == 0 {
		return nil
	}
	return []member{{fmt.Sprintf("%d started by pid %d", counts.active, g.leader), effort{cpu: counts.cpu(), pids: int(counts.started)}}}
}

// close returns what all of the group used.
func (g *group) close(*os.ProcessState) Usage {
	defer windows.CloseHandle(g.job)
	return g.usage()
}

func allSignaledAt() (at time.Time, byTERM bool) { return time.Time{}, false }
