package settings

import (
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

// opens starts a section of the table's form.
func (s Setting[T]) opens(section string) Setting[T] {
	s.section = section
	return s
}

// Form describes the table as a descriptor does its config. A default may be in words.
func (t Table[T]) Form() *pb.Form {
	form := &pb.Form{}
	for i, s := range t {
		if i == 0 || s.section != "" {
			form.Sections = append(form.Sections, &pb.Section{Title: s.section})
		}
		section := form.Sections[len(form.Sections)-1]
		section.Fields = append(section.Fields, &pb.Field{Name: s.Key, Type: s.control, Help: s.Help, DefaultValue: wire.Quote(s.Default)})
	}
	return form
}
