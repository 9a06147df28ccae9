//go:build linux && !nolab && (amd64 || arm64 || loong64 || ppc64le || riscv64 || s390x)

package shim

import (
	"cmp"
	"fmt"
	"math"

	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/btf"
)

// A field is a place within a structure.
type field struct {
	offset int16
	size   asm.Size
}

func (f field) load(to, base asm.Register) asm.Instruction {
	return asm.LoadMem(to, base, f.offset, f.size)
}

func (f field) store(base, from asm.Register) asm.Instruction {
	return asm.StoreMem(base, f.offset, from, f.size)
}

// layout is where the running kernel keeps what the programs touch.
type layout struct {
	// These are in a socket.
	window, mss, smoothedRTT, acked, sacked, outstanding, lost field
	pacingRate, pacingStatus                                   field
	// These are ours, in the room that a socket keeps for its congestion control.
	state, timeouts, extraLosses, climbing, activeAt field
	// These are in the rate_sample that describes an acknowledgement.
	rtt, newlyAcked field
	// sample is that argument of cong_control, which gained two more in Linux 6.10.
	sample field
	// hasSendHook says that the kernel asks min_tso_segs before it sends.
	hasSendHook bool
}

const opsType = "tcp_congestion_ops"

var sizes = map[int]asm.Size{1: asm.Byte, 2: asm.Half, 4: asm.Word, 8: asm.DWord}

func readLayout(kernel *btf.Spec) (*layout, error) {
	var failure error
	member := func(owner, name string) btf.Member {
		m, err := findMember(kernel, owner, name)
		failure = cmp.Or(failure, err)
		return m
	}
	// A tcp_sock begins with an inet_connection_sock, and that with a sock.
	scalar := func(owner, name string) field {
		m := member(owner, name)
		bytes, _ := btf.Sizeof(m.Type) // zero, which is refused next
		size, fits := sizes[bytes]
		if !fits || m.BitfieldSize > 0 || m.Offset.Bytes() > math.MaxInt16 {
			failure = cmp.Or(failure, fmt.Errorf("%s.%s is no plain number", owner, name))
		}
		return field{int16(m.Offset.Bytes()), size}
	}
	ours := int16(member("inet_connection_sock", "icsk_ca_priv").Offset.Bytes())
	l := &layout{
		window: scalar("tcp_sock", "snd_cwnd"), mss: scalar("tcp_sock", "mss_cache"),
		smoothedRTT: scalar("tcp_sock", "srtt_us"), acked: scalar("tcp_sock", "bytes_acked"),
		sacked: scalar("tcp_sock", "sacked_out"), outstanding: scalar("tcp_sock", "packets_out"), lost: scalar("tcp_sock", "lost"),
		pacingRate: scalar("sock", "sk_pacing_rate"), pacingStatus: scalar("sock", "sk_pacing_status"),
		rtt: scalar("rate_sample", "rtt_us"), newlyAcked: scalar("rate_sample", "acked_sacked"),

		state: field{ours, asm.Word}, timeouts: field{ours + 4, asm.Word}, extraLosses: field{ours + 8, asm.Word},
		climbing: field{ours + 12, asm.Word}, activeAt: field{ours + 16, asm.DWord},
	}
	if pointer, ok := btf.As[*btf.Pointer](member(opsType, "cong_control").Type); ok {
		if hook, ok := btf.As[*btf.FuncProto](pointer.Target); ok {
			l.sample = argument(len(hook.Params) - 1)
		}
	}
	_, err := findMember(kernel, opsType, "min_tso_segs")
	l.hasSendHook = err == nil
	return l, failure
}

// argument is a place in a program's context, which gives each eight bytes.
func argument(index int) field { return field{int16(8 * index), asm.DWord} }

func findMember(kernel *btf.Spec, owner, name string) (btf.Member, error) {
	var structure *btf.Struct
	if err := kernel.TypeByName(owner, &structure); err != nil {
		return btf.Member{Type: &btf.Void{}}, fmt.Errorf("the kernel's struct %s: %w", owner, err)
	}
	for _, m := range structure.Members {
		if m.Name == name {
			return m, nil
		}
	}
	return btf.Member{Type: &btf.Void{}}, fmt.Errorf("the kernel's %s has no %s", owner, name)
}
