package ration

import "sync"

// Lines does each caller's tasks in order, on a goroutine of the caller's own. So a caller's flood
// takes one core at most, and only one of its tasks can be waiting for a lock. The zero value is ready.
type Lines struct {
	mu sync.Mutex
	// waiting has an entry for as long as the caller's goroutine runs.
	waiting map[string][]func()
}

// Add never waits. Whoever calls it bounds the tasks, as with a Gate.
func (l *Lines) Add(caller string, task func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.waiting == nil {
		l.waiting = map[string][]func(){}
	}
	tasks, served := l.waiting[caller]
	if l.waiting[caller] = append(tasks, task); !served {
		go l.serve(caller)
	}
}

func (l *Lines) serve(caller string) {
	for tasks := l.take(caller); len(tasks) > 0; tasks = l.take(caller) {
		for i, task := range tasks {
			tasks[i] = nil
			task()
		}
	}
}

func (l *Lines) take(caller string) []func() {
	l.mu.Lock()
	defer l.mu.Unlock()
	tasks := l.waiting[caller]
	if l.waiting[caller] = nil; len(tasks) == 0 {
		delete(l.waiting, caller)
	}
	return tasks
}
