//go:build chaos && unix && !linux

package chaos

import "testing"

func runTests(m *testing.M) int { return m.Run() }

func mountDisk(t testing.TB, _ string, _ int) string {
	t.Fatal("a disk that really fills needs Linux")
	return ""
}
