//go:build !linux

package warm

func (o *output) read(into []byte, _ bool) (int, error) { return o.reader.Read(into) }

func (*output) isDrained() bool { return false }
