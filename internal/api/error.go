package api

import (
	"errors"
	"fmt"

	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
)

// The kinds of error, for errors.Is.
var (
	ErrInvalid     = &pb.Error{Code: pb.ErrorCode_ERROR_CODE_INVALID, Message: "invalid request"}
	ErrNotFound    = &pb.Error{Code: pb.ErrorCode_ERROR_CODE_NOT_FOUND, Message: "not found"}
	ErrConflict    = &pb.Error{Code: pb.ErrorCode_ERROR_CODE_CONFLICT, Message: "conflict"}
	ErrFull        = &pb.Error{Code: pb.ErrorCode_ERROR_CODE_FULL, Message: "a limit was reached"}
	ErrUnavailable = &pb.Error{Code: pb.ErrorCode_ERROR_CODE_UNAVAILABLE, Message: "unavailable"}
	ErrForbidden   = &pb.Error{Code: pb.ErrorCode_ERROR_CODE_FORBIDDEN, Message: "forbidden"}
)

// Errorf makes an error of the same kind as one of those above.
func Errorf(kind *pb.Error, format string, args ...any) *pb.Error {
	return &pb.Error{Code: kind.Code, Message: limits.Clip(fmt.Sprintf(format, args...), limits.Error)}
}

// Invalid blames the caller for err. It returns nil for nil.
func Invalid(err error) error {
	if err == nil {
		return nil
	}
	return Errorf(ErrInvalid, "%v", err)
}

// AsError returns err as it travels. What has no kind is taken to be passing.
func AsError(err error) *pb.Error {
	kind := ErrUnavailable
	errors.As(err, &kind)
	traveling := Errorf(kind, "%v", err)
	traveling.Fields, traveling.Lasting, traveling.Backlog = kind.Fields, kind.Lasting, kind.Backlog
	return traveling
}
