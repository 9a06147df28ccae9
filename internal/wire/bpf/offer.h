// Which new connections are offered to the daemon.

// A closed connection is steered for as long as its sockets may be in TIME_WAIT.
#define TIME_WAIT (60000 * MILLISECOND)
// SYNs are offered for LEASE after the daemon's last heartbeat. The repeat of a held
// one is dropped only within PROMPT of it, so that the first repeat gets past a freeze.
#define LEASE (2000 * MILLISECOND)
#define PROMPT (750 * MILLISECOND)
#define QUIC_PORT 443

enum offer { LET_PASS, DROP, STEER };

// The loader clears it for a kernel without IPsec, which lacks the helper.
volatile const __u32 has_ipsec = 1;

// came_by_ipsec finds a decrypted packet, which would lose its proof of that in our namespace.
INLINE int came_by_ipsec(struct __sk_buff *skb)
{
	struct bpf_xfrm_state state;
	return has_ipsec && !bpf_skb_get_xfrm_state(skb, 0, &state, sizeof(state), 0);
}

// is_for_gateway finds a SYN that one of the gateway's own listeners would take.
INLINE int is_for_gateway(struct __sk_buff *skb, const struct packet *p)
{
	union {
		struct bpf_sock_tuple ends;
		struct bpf_fib_lookup route;
	} q = {};
	struct bpf_sock *listener;
	if (p->is_ip6) {
		__builtin_memcpy(q.ends.ipv6.daddr, p->key.address[NEAR], sizeof(q.ends.ipv6.daddr));
		q.ends.ipv6.dport = p->key.port[NEAR];
		listener = bpf_sk_lookup_tcp(skb, &q.ends, sizeof(q.ends.ipv6), BPF_F_CURRENT_NETNS, 0);
	} else {
		q.ends.ipv4.daddr = p->key.address[NEAR][3];
		q.ends.ipv4.dport = p->key.port[NEAR];
		listener = bpf_sk_lookup_tcp(skb, &q.ends, sizeof(q.ends.ipv4), BPF_F_CURRENT_NETNS, 0);
	}
	if (!listener)
		return 0;
	bpf_sk_release(listener);

	// A listener on all addresses says nothing of a SYN that is forwarded.
	__builtin_memset(&q, 0, sizeof(q));
	q.route.ifindex = skb->ifindex;
	q.route.family = p->is_ip6 ? AF_INET6 : AF_INET;
	if (p->is_ip6)
		__builtin_memcpy(q.route.ipv6_dst, p->key.address[NEAR], sizeof(q.route.ipv6_dst));
	else
		q.route.ipv4_dst = p->key.address[NEAR][3];
	long found = bpf_fib_lookup(skb, &q.route, sizeof(q.route), 0);
	return found == BPF_FIB_LKUP_RET_NOT_FWDED || found == BPF_FIB_LKUP_RET_FWD_DISABLED;
}

// is_in_transit finds a frame that a bridge will send on by another port, whatever the routes say.
INLINE int is_in_transit(struct __sk_buff *skb, const struct link *link)
{
	__u8 to[ETH_ALEN], differs = 0;
	if (!link->is_bridged || skb->pkt_type != PACKET_OTHERHOST || bpf_skb_load_bytes(skb, 0, to, sizeof(to)))
		return 0;
#pragma unroll
	for (int i = 0; i < ETH_ALEN; i++)
		differs |= to[i] ^ link->bridge_mac[i];
	return differs;
}

// is_routable says whether our namespace would forward to or from an address.
INLINE int is_routable(const struct packet *p, int side)
{
	if (p->is_ip6) {
		__u32 first = bpf_ntohl(p->key.address[side][0]);
		return first && first < 0xfe800000;
	}
	__u32 first = bpf_ntohl(p->key.address[side][3]) >> 24;
	return first && first != 127 && (first < 224 || (first >= 240 && first < 255));
}

// A connection between two hosts beyond the same link crosses it twice, with its sides swapped. It is
// never split, as their router, which may be the gateway, can redirect them to each other at any time.
INLINE struct flow *other_crossing(void *map, const struct packet *p)
{
	struct key key = { .port = { p->key.port[FAR], p->key.port[NEAR] }, .protocol = p->key.protocol, .slot = p->key.slot };
	__builtin_memcpy(key.address[NEAR], p->key.address[FAR], sizeof(key.address[NEAR]));
	__builtin_memcpy(key.address[FAR], p->key.address[NEAR], sizeof(key.address[FAR]));
	return bpf_map_lookup_elem(map, &key);
}

// ends_dial finds the answer to a dial of ours that has come back across the link, and has the daemon give that up.
INLINE int ends_dial(const struct packet *p)
{
	struct flow *dial = (p->flags & (TCP_SYN | TCP_ACK)) == (TCP_SYN | TCP_ACK) ? other_crossing(&flows, p) : 0;
	if (!dial || dial->state != DIALING || dial->initiator != FAR)
		return 0;
	dial->signs |= INITIATOR_RESET;
	return 1;
}

INLINE int may_offer(struct __sk_buff *skb, const struct packet *p, int from, const struct link *link)
{
	if (!link->catches || p->has_options || p->is_fragment || p->ttl <= 1 || !is_routable(p, NEAR) || !is_routable(p, FAR))
		return 0;
	// Unless the link is a bridge's port, a tagged frame belongs to a VLAN above it.
	if (vlan_of(p->tags) && !link->is_bridged)
		return 0;
	if (from == NEAR)
		return skb->ingress_ifindex != 0 && !other_crossing(&recent, p);
	if (is_in_transit(skb, link))
		return 1;
	if (skb->pkt_type != PACKET_HOST && !(link->is_bridged && skb->pkt_type == PACKET_OTHERHOST))
		return 0;
	return !came_by_ipsec(skb) && !(p->protocol == IPPROTO_TCP && is_for_gateway(skb, p));
}

INLINE int is_repeat(const struct packet *p, int from, const struct flow *flow)
{
	return flow->seq == bpf_ntohl(p->seq) && flow->initiator == from;
}

// judge_claimed decides on a SYN whose addresses the daemon is using.
INLINE enum offer judge_claimed(const struct packet *p, int from, struct flow *flow, __u64 silence)
{
	int repeat = is_repeat(p, from, flow);
	if (flow->state == OVERTAKEN)
		return LET_PASS;
	if (silence < (repeat ? PROMPT : LEASE))
		return repeat ? DROP : STEER;
	if (flow->state == SPLIT && (repeat || !(flow->signs & (INITIATOR_RESET | INITIATOR_FINISHED))))
		return DROP;
	flow->state = OVERTAKEN;
	return LET_PASS;
}

// offer decides on a SYN, or on a datagram to QUIC's port. silence is the time since
// the daemon's last heartbeat.
INLINE enum offer offer(struct __sk_buff *skb, struct packet *p, int from, const struct link *link, __u64 now, __u64 silence)
{
	// A SYN must not pass while the packets after it would be steered.
	enum offer otherwise = LET_PASS;
	struct flow *flow = bpf_map_lookup_elem(&flows, &p->key);
	if (flow) {
		// Our namespace has no VLANs, so only one at a time can have these addresses split.
		if (!is_in_vlan_of(p, from, flow))
			return LET_PASS;
		enum offer verdict = judge_claimed(p, from, flow, silence);
		if (verdict != STEER)
			return verdict;
		otherwise = DROP;
	} else if ((flow = bpf_map_lookup_elem(&recent, &p->key)) && !is_in_vlan_of(p, from, flow)) {
		if (now < flow->at + TIME_WAIT)
			return LET_PASS;
	} else if (flow && flow->state != CLOSED && is_repeat(p, from, flow)) {
		if (flow->state == OFFERED && p->protocol == IPPROTO_TCP)
			flow->state = OVERTAKEN;
		if (flow->state != OFFERED)
			return LET_PASS;
	}
	if (silence >= LEASE || !may_offer(skb, p, from, link)) {
		bpf_map_delete_elem(&recent, &p->key);
		return otherwise;
	}
	struct flow offered = { .at = now, .seq = bpf_ntohl(p->seq), .state = OFFERED, .initiator = from };
	learn(skb, p, &offered.sides[from]);
	mirror(&offered.sides[from], &offered.sides[!from]);
	return bpf_map_update_elem(&recent, &p->key, &offered, BPF_ANY) ? otherwise : STEER;
}
