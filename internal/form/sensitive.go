package form

import (
	"slices"

	"google.golang.org/protobuf/proto"

	pb "github.com/muster/muster/proto/muster/v1"
)

// Public returns a copy of d without the defaults of its sensitive fields.
func Public(d *pb.Descriptor) *pb.Descriptor {
	public := proto.CloneOf(d)
	for _, field := range allFields(public) {
		if field.Sensitive {
			field.DefaultValue = ""
		}
	}
	return public
}

// Hiding returns d, or a copy in which the fields with these names are sensitive too.
func Hiding(d *pb.Descriptor, names []string) *pb.Descriptor {
	if len(names) == 0 {
		return d
	}
	d = proto.CloneOf(d)
	for _, field := range allFields(d) {
		field.Sensitive = field.Sensitive || slices.Contains(names, field.Name)
	}
	return d
}

// SensitiveFields names those that any of the descriptors calls so.
func SensitiveFields(descriptors ...*pb.Descriptor) (names []string) {
	for _, d := range descriptors {
		for _, field := range allFields(d) {
			if field.Sensitive {
				names = append(names, field.Name)
			}
		}
	}
	return names
}

// SensitiveAmong names the saved values that are known to be sensitive, or that any of the descriptors calls so.
func SensitiveAmong(saved map[string]string, known []string, descriptors ...*pb.Descriptor) []string {
	names := slices.Compact(slices.Sorted(slices.Values(append(SensitiveFields(descriptors...), known...))))
	return slices.DeleteFunc(names, func(name string) bool { return saved[name] == "" })
}
