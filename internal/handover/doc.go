// Package handover is what a daemon has learned, in the form in which its keeper passes
// that to the next. None of it is needed to carry a connection on. It is JSON, with times
// in nanoseconds, under the promise of keeper.Format.
package handover
