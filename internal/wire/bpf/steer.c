// The steering programs. Those on a link's two tc hooks take the packets of split
// connections into headgate's namespace, and those on its two veths put ours back:
//
//	gateway ──▶ headgate_out   ──▶ inner    outer ──▶ headgate_outer ──▶ wire
//	gateway ◀── headgate_inner ◀── inner    outer ◀── headgate_in    ◀── wire
//
// Only a new connection's SYN, and what belongs to a connection that the daemon has
// claimed or to a stream that it shapes, is ever taken. Everything else goes on untouched.

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/pkt_cls.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

// The JITs of 32-bit processors take no calls between functions.
#define INLINE static __always_inline
#define AF_INET 2
#define AF_INET6 10
#define MILLISECOND 1000000ULL
// NEXT leaves a packet to the link's other filters.
#define NEXT TC_ACT_UNSPEC

#include "maps.h"
#include "parse.h"
#include "vlan.h"

#include "labels.h"
#include "offer.h"
#include "reply.h"

#include "divert.h"

// QUIET is the silence after which a packet wakes its connection in the daemon.
#define QUIET (1000 * MILLISECOND)
// A smaller segment is no evidence of its sender's MSS. IPv6 allows no smaller MTU.
#define LEAST_FULL(p) ((p)->is_ip6 ? 1280 : 1000)

// The address of each device in our namespace.
#define OUR_MAC { 0x02, 0x68, 0x67, 0, 0, 1 }

struct context {
	struct settings *settings;
	struct link *link;
	__u32 slot;
};

INLINE int locate(struct __sk_buff *skb, struct context *c)
{
	__u32 zero = 0, ifindex = skb->ifindex;
	__u32 *device = bpf_map_lookup_elem(&devices, &ifindex);
	if (!device)
		return -1;
	__u32 slot = c->slot = *device / 2;
	c->settings = bpf_map_lookup_elem(&settings, &zero);
	c->link = bpf_map_lookup_elem(&links, &slot);
	return c->settings && c->link ? 0 : -1;
}

// find also knows the later fragments of a datagram whose first it has found.
INLINE struct flow *find(struct packet *p)
{
	struct key datagram;
	if (p->is_fragment) {
		datagram = p->key;
		__builtin_memcpy(datagram.port, &p->fragment_id, sizeof(datagram.port));
	}
	if (p->is_later_fragment) {
		struct key *key = bpf_map_lookup_elem(&fragments, &datagram);
		return key ? bpf_map_lookup_elem(&flows, key) : 0;
	}
	struct flow *flow = bpf_map_lookup_elem(&flows, &p->key);
	if (!p->is_fragment)
		return flow ? flow : bpf_map_lookup_elem(&recent, &p->key);
	if (flow)
		bpf_map_update_elem(&fragments, &datagram, &p->key, BPF_ANY);
	else
		bpf_map_delete_elem(&fragments, &datagram);
	return flow;
}

// add_ethernet is for a link that has no such header.
INLINE int add_ethernet(struct __sk_buff *skb)
{
	struct ethhdr header = { .h_dest = OUR_MAC, .h_proto = skb->protocol };
	return bpf_skb_change_head(skb, ETH_HLEN, 0) || bpf_skb_store_bytes(skb, 0, &header, ETH_HLEN, 0);
}

INLINE int take(struct __sk_buff *skb, const struct packet *p, int from, __u32 veth)
{
	__u8 ours[] = OUR_MAC;
	if (pop_tags(skb, p) || (!p->ip_at && add_ethernet(skb)))
		return TC_ACT_SHOT;
	skb->mark = 0;
	if (from == NEAR)
		return bpf_skb_store_bytes(skb, 0, ours, ETH_ALEN, 0) ? TC_ACT_SHOT : bpf_redirect(veth, 0);
	if (skb->pkt_type != PACKET_HOST)
		bpf_skb_change_type(skb, PACKET_HOST);
	return bpf_redirect_peer(veth, 0);
}

// put_back sends a packet across a device as if it came from the given side.
INLINE int put_back(struct __sk_buff *skb, const struct settings *settings, __u32 ifindex, int from)
{
	if (from == FAR)
		skb->mark |= settings->marks;
	return bpf_redirect(ifindex, from == FAR ? BPF_F_INGRESS : 0);
}

// inner_tag is on the packets that we send to the gateway for an inner leg.
INLINE __u32 inner_tag(const struct settings *settings)
{
	return settings->tag ^ 0x10;
}

// was_put_back also clears the marks that say so.
INLINE int was_put_back(struct __sk_buff *skb, const struct settings *settings, int from)
{
	if (from == NEAR)
		return skb->tc_index == settings->tag;
	if ((skb->mark & settings->marks) != settings->marks)
		return 0;
	skb->mark &= ~settings->marks;
	return 1;
}

// refuse answers for a socket that has died with headgate, in case its own reset was
// lost. The other real end would ignore the packet, and leave its sender waiting.
INLINE int refuse(struct __sk_buff *skb, struct packet *p, int from, const struct context *c, const struct flow *flow)
{
	if (p->protocol != IPPROTO_TCP || p->is_fragment || (p->flags & (TCP_ACK | TCP_RST)) != TCP_ACK)
		return NEXT;
	if (turn_into_reset(skb, p, from))
		return TC_ACT_SHOT;
	if (p->ip_at ? bpf_skb_store_bytes(skb, 0, flow->sides[!from].macs, 2 * ETH_ALEN, 0) : add_ethernet(skb))
		return TC_ACT_SHOT;
	skb->tc_index = c->settings->tag;
	return put_back(skb, c->settings, c->link->ifindex, !from);
}

INLINE void note_signs(const struct packet *p, int from, struct flow *flow)
{
	__u8 signs = 0;
	if (from != flow->initiator)
		signs = ANSWERED | (p->flags & TCP_RST ? RESPONDER_RESET : 0) | (p->flags & TCP_FIN ? RESPONDER_FINISHED : 0);
	else if (p->flags & TCP_RST)
		signs = INITIATOR_RESET;
	else if (p->flags & TCP_FIN)
		signs = INITIATOR_FINISHED;
	else if (p->flags & TCP_ACK && !(flow->signs & ANSWERED) && bpf_ntohl(p->seq) == flow->seq + 1)
		signs = ANSWERED_ELSEWHERE;
	if (signs & ~flow->signs)
		flow->signs |= signs;
}

// note_size finds the near end's MSS, which an MSS clamp on our SYN-ACK or its own
// probing may have lowered. A sender pushes the short segment that ends a write.
INLINE void note_size(struct __sk_buff *skb, const struct packet *p, struct flow *flow)
{
	__u32 size = segment_size(skb, p);
	if (size > flow->largest)
		flow->largest = size;
	if (!(flow->signs & FULL_SEGMENT) && size >= LEAST_FULL(p) && (size < p->headers + p->payload || !(p->flags & (TCP_PSH | TCP_FIN))))
		flow->signs |= FULL_SEGMENT;
}

// intercept takes what is split, or may be.
INLINE int intercept(struct __sk_buff *skb, struct packet *p, int from, const struct context *c, __u64 now)
{
	int is_quic = p->protocol == IPPROTO_UDP && c->link->refuses_quic && p->key.port[!from] == bpf_htons(QUIC_PORT);
	if (p->key.protocol != IPPROTO_TCP && !is_quic)
		return NEXT;

	__u32 device = 2 * c->slot + from;
	__u32 *veth = bpf_map_lookup_elem(&veths, &device);
	if (is_syn(p) || is_quic) {
		if (!veth) {
			bpf_map_delete_elem(&flows, &p->key);
			return NEXT;
		}
		__u64 renewed_at = c->settings->renewed_at;
		enum offer verdict = offer(skb, p, from, c->link, now, now > renewed_at ? now - renewed_at : 0);
		return verdict == STEER ? take(skb, p, from, *veth) : verdict == DROP ? TC_ACT_SHOT : NEXT;
	}

	if (from == FAR && veth && ends_dial(p))
		return TC_ACT_SHOT;
	struct flow *flow = find(p);
	if (!flow || !is_in_vlan_of(p, from, flow))
		return NEXT;
	int is_segment = p->protocol == IPPROTO_TCP && !p->is_later_fragment;
	if (is_segment)
		note_signs(p, from, flow);
	if (flow->state < DIALING || (flow->state == CLOSED && (!veth || now > flow->at + TIME_WAIT)))
		return NEXT;
	if (!veth)
		return flow->state == SPLIT ? refuse(skb, p, from, c, flow) : NEXT;
	// A reset takes no part in labels, as a kernel sends it without its socket's.
	if (is_segment && !(p->flags & TCP_RST))
		learn(skb, p, &flow->sides[from]);
	if (is_segment && from == NEAR && p->payload)
		note_size(skb, p, flow);
	if (flow->state == SPLIT && now != flow->at) {
		if (now > flow->at + QUIET)
			bpf_map_push_elem(&woken, &flow->id, BPF_EXIST);
		flow->at = now;
	}
	return take(skb, p, from, *veth);
}

INLINE int shape(struct __sk_buff *skb, struct packet *p, int from, const struct settings *common)
{
	// A tunnel may bring a packet above its own MTU, which the shaper's veth would drop.
	if ((skb->gso_size ? skb->gso_size + MOST_HEADERS : skb->len) > common->shaper_mtu)
		return NEXT;
	__u32 device = SHAPER_VETH;
	__u32 *veth = bpf_map_lookup_elem(&veths, &device);
	if (!veth || !divert(skb, p, from))
		return NEXT;
	return !p->ip_at && add_ethernet(skb) ? TC_ACT_SHOT : bpf_redirect(*veth, 0);
}

INLINE int steer(struct __sk_buff *skb, int from)
{
	struct context c;
	if (locate(skb, &c) || was_put_back(skb, c.settings, from))
		return NEXT;
	struct packet p = { .ip_at = c.link->has_ethernet ? ETH_HLEN : 0, .key.slot = c.slot };
	__be16 ethertype = p.ip_at ? read_tags(skb, &p) : skb->protocol;
	if (parse(skb, ethertype, from, &p)) {
		if (c.link->is_bridged)
			count_unparsed(skb, ethertype, c.slot);
		return NEXT;
	}
	__u64 now = bpf_ktime_get_coarse_ns();
	// An inner leg that goes on by another link is not split again, but it is shaped there.
	int verdict = from == NEAR && skb->tc_index == inner_tag(c.settings) ? NEXT : intercept(skb, &p, from, &c, now);
	if (verdict != NEXT || !is_shaping(c.settings, now) || c.link->has_carrier || (vlan_of(p.tags) && !c.link->is_bridged))
		return verdict;
	return shape(skb, &p, from, c.settings);
}

INLINE int steer_carrier(struct __sk_buff *skb, int from)
{
	__u32 zero = 0;
	struct carrier carrier = { skb->ifindex, skb->vlan_present ? skb->vlan_tci & VLAN_ID : 0 };
	struct settings *common = bpf_map_lookup_elem(&settings, &zero);
	__u32 *slot = bpf_map_lookup_elem(&carriers, &carrier);
	struct link *link = slot ? bpf_map_lookup_elem(&links, slot) : 0;
	if (!common || !link || was_put_back(skb, common, from) || !is_shaping(common, bpf_ktime_get_coarse_ns()))
		return NEXT;
	struct packet p = { .ip_at = link->is_pppoe ? ETH_HLEN + PPPOE_HEADER : ETH_HLEN, .key.slot = *slot };
	return parse(skb, link->is_pppoe ? inside_pppoe(skb) : skb->protocol, from, &p) ? NEXT : shape(skb, &p, from, common);
}

INLINE int dequeued(struct __sk_buff *skb)
{
	__u32 zero = 0;
	struct settings *common = bpf_map_lookup_elem(&settings, &zero);
	struct stream *stream = stream_of(skb);
	if (!common || !stream)
		return TC_ACT_SHOT;
	restore_labels(skb, stream);
	skb->tc_index = stream->from == NEAR ? common->tag : 0;
	return put_back(skb, common, stream->ifindex, stream->from);
}

// may_leave keeps what our namespace sends from a connection that has passed.
INLINE int may_leave(const struct packet *p, int from, struct flow *flow)
{
	// The end of a connection may have replaced the offer of the next with its addresses.
	if (flow->state == CLOSED && is_syn(p)) {
		flow->state = PASSED;
		return 1;
	}
	if (flow->state >= DIALING) {
		if (flow->state == DIALING && (p->flags & (TCP_SYN | TCP_ACK)) == (TCP_SYN | TCP_ACK))
			flow->state = SPLIT;
		return 1;
	}
	if (p->protocol == IPPROTO_TCP && !(is_syn(p) && is_repeat(p, from, flow) && flow->state == OFFERED))
		return p->flags & TCP_RST;
	if (p->protocol == p->key.protocol)
		flow->state = PASSED;
	return 1;
}

// bounce has our link leg send smaller segments. The error must not be transmitted, as
// a veth without offloads would write the segment's checksum into it.
INLINE int bounce(struct __sk_buff *skb, struct packet *p, __u32 mtu)
{
	if (turn_into_too_big(skb, p, NEAR, mtu) || bpf_skb_change_type(skb, PACKET_HOST))
		return TC_ACT_SHOT;
	return bpf_redirect_peer(skb->ifindex, 0);
}

INLINE int emit(struct __sk_buff *skb, int from)
{
	struct context c;
	if (locate(skb, &c))
		return TC_ACT_SHOT;
	struct packet p = { .ip_at = ETH_HLEN, .key.slot = c.slot };
	if (parse(skb, skb->protocol, from, &p))
		return TC_ACT_SHOT;
	struct flow *flow = find(&p);
	if (!flow || !may_leave(&p, from, flow))
		return TC_ACT_SHOT;
	if (from == NEAR && p.protocol == IPPROTO_TCP && flow->signs & FULL_SEGMENT && segment_size(skb, &p) > flow->largest)
		return bounce(skb, &p, flow->largest);
	if (relabel(skb, &p, &flow->sides[from]))
		return TC_ACT_SHOT;
	if (from == NEAR || flow->state >= DIALING)
		skb->tc_index = from == NEAR ? c.settings->tag : inner_tag(c.settings);
	return put_back(skb, c.settings, c.link->ifindex, from);
}

SEC("tc") int headgate_out(struct __sk_buff *skb) { return steer(skb, NEAR); }
SEC("tc") int headgate_in(struct __sk_buff *skb) { return steer(skb, FAR); }
SEC("tc") int headgate_inner(struct __sk_buff *skb) { return emit(skb, FAR); }
SEC("tc") int headgate_outer(struct __sk_buff *skb) { return emit(skb, NEAR); }
SEC("tc") int headgate_queue(struct __sk_buff *skb) { return enqueue(skb); }
SEC("tc") int headgate_dequeued(struct __sk_buff *skb) { return dequeued(skb); }
SEC("tc") int headgate_carrier_out(struct __sk_buff *skb) { return steer_carrier(skb, NEAR); }
SEC("tc") int headgate_carrier_in(struct __sk_buff *skb) { return steer_carrier(skb, FAR); }

char licence[] SEC("license") = "Dual MIT/GPL";
