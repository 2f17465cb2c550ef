//go:build !linux

package filewatch

// isOpenForWriting is false where the system does not say.
func isOpenForWriting(string) bool { return false }
