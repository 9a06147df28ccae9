package status

import (
	"io"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// Log is the daemon's log, whose format and detail can change while it is in use.
// Logging never waits for the reader, so call Logger.Sync before exiting.
type Log struct {
	Logger *zap.Logger
	// Warnings has those of the logged ones that are in force.
	Warnings Board

	json, verbose atomic.Bool
}

// NewLog writes lines for people, or JSON. Single connections are logged only if verbose is set.
func NewLog(out io.Writer, json, verbose bool) *Log {
	l := &Log{}
	l.Set(json, verbose)
	encoders := map[bool]zapcore.Encoder{true: newEncoder(true), false: newEncoder(false)}
	lines := &logBuffer{out: out, onLoss: func() { l.Warnings.raise(LogLost, "", time.Now()) }, lostLine: func(count int) []byte {
		entry := zapcore.Entry{Time: time.Now(), Level: zap.WarnLevel, Message: kinds[LogLost].message}
		line, err := encoders[l.json.Load()].EncodeEntry(entry, []zap.Field{LogLost.Field(), zap.Int("count", count)})
		if err != nil {
			return nil
		}
		return line.Bytes()
	}}
	core := func(json bool) zapcore.Core {
		return zapcore.NewCore(encoders[json], lines, zap.LevelEnablerFunc(func(level zapcore.Level) bool {
			return (level > zap.DebugLevel || l.verbose.Load()) && l.json.Load() == json
		}))
	}
	l.Logger = zap.New(zapcore.NewTee(watcher{&l.Warnings}, core(true), core(false)))
	return l
}

// Set applies from the next line on.
func (l *Log) Set(json, verbose bool) {
	l.json.Store(json)
	l.verbose.Store(verbose)
}

func newEncoder(json bool) zapcore.Encoder {
	config := zapcore.EncoderConfig{
		TimeKey: "time", LevelKey: "level", MessageKey: "msg", ConsoleSeparator: " ",
		EncodeTime: zapcore.RFC3339NanoTimeEncoder, EncodeLevel: zapcore.LowercaseLevelEncoder,
		EncodeDuration: zapcore.StringDurationEncoder,
	}
	if json {
		return zapcore.NewJSONEncoder(config)
	}
	config.EncodeTime, config.EncodeLevel = zapcore.TimeEncoderOfLayout("15:04:05.000"), zapcore.CapitalLevelEncoder
	return zapcore.NewConsoleEncoder(config)
}
