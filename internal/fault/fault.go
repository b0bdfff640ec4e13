// Package fault is the error that reaches the operator: what went wrong, what
// to do about it, and the exit code that tells a script which kind it was.
package fault

import (
	"context"
	"errors"
	"fmt"
)

// Code is the exit code of the process.
type Code int

// The exit codes. Scripts depend on them.
const (
	Failed      Code = 1
	Refused     Code = 2
	Differs     Code = 3
	Locked      Code = 4
	Interrupted Code = 130
)

// Error is a cause with a cure.
type Error struct {
	Code  Code
	Hint  string
	cause error
}

func (e *Error) Error() string { return e.cause.Error() }
func (e *Error) Unwrap() error { return e.cause }

// New formats an error as fmt.Errorf does.
func New(code Code, format string, args ...any) *Error {
	return &Error{Code: code, cause: fmt.Errorf(format, args...)}
}

// Refuse reports bad input or a plan that berth will not run. Nothing has changed.
func Refuse(format string, args ...any) *Error { return New(Refused, format, args...) }

// Fail reports trouble on the way, after which the same command carries on.
func Fail(format string, args ...any) *Error { return New(Failed, format, args...) }

// WithHint adds the cure.
func (e *Error) WithHint(format string, args ...any) *Error {
	e.Hint = fmt.Sprintf(format, args...)
	return e
}

// AddHint adds a sentence to the cure that the error, or its cause, has so far.
func (e *Error) AddHint(format string, args ...any) *Error {
	if earlier := HintOf(e); earlier != "" {
		return e.WithHint("%s. %s", earlier, fmt.Sprintf(format, args...))
	}
	return e.WithHint(format, args...)
}

// CodeOf gives the exit code for any error.
func CodeOf(err error) Code {
	var known *Error
	switch {
	case err == nil:
		return 0
	case errors.Is(err, context.Canceled):
		return Interrupted
	case errors.As(err, &known):
		return known.Code
	}
	return Failed
}

// HintOf gives the outermost hint in err, or "".
func HintOf(err error) string {
	var known *Error
	for errors.As(err, &known) {
		if known.Hint != "" {
			return known.Hint
		}
		err = known.cause
	}
	return ""
}
