// Reading a packet's headers.

#define TCP_FIN 0x01
#define TCP_SYN 0x02
#define TCP_RST 0x04
#define TCP_PSH 0x08
#define TCP_ACK 0x10

#define IP_MORE_FRAGMENTS 0x2000
#define IP_OFFSET 0x1fff
#define IP6_OFFSET 0xfff8

struct tcp {
	__be16 port[2];
	__be32 seq, ack;
	__u8 offset, flags;
	__be16 window, check, urgent;
};

struct ip6_fragment {
	__u8 next, reserved;
	__be16 offset;
	__be32 id;
};

// A packet's key is that of its connection, which for an ICMP error is the quoted one.
struct packet {
	struct key key;
	struct tag tags[MOST_TAGS];
	__u32 ip_at, transport_at;
	__u32 headers, payload; // bytes of IP and TCP, and of data
	__be32 class, fragment_id;
	__be32 seq, ack;
	__u8 is_ip6, protocol, ttl, flags;
	__u8 has_options, is_fragment, is_later_fragment;
};

// No test in CI runs the big-endian object, so one with the other byte order must not compile.
_Static_assert(__constant_htons(ETH_P_IP) == __bpf_constant_htons(ETH_P_IP), "asm/byteorder.h is not the target's");
void wrong_bit_fields(void) __attribute__((error("IP's bit fields are not in the target's order")));

// assert_bit_fields is optimised away unless it fails.
INLINE void assert_bit_fields(void)
{
	struct iphdr ip4 = { .version = 4, .ihl = 5 };
	struct ipv6hdr ip6 = { .version = 6 };
	if (*(__u8 *)&ip4 != 0x45 || *(__u8 *)&ip6 != 0x60)
		wrong_bit_fields();
}

// read_ip fills in the addresses of a packet from the given side.
INLINE int read_ip4(struct __sk_buff *skb, __u32 at, int from, struct packet *p)
{
	struct iphdr ip;
	if (bpf_skb_load_bytes(skb, at, &ip, sizeof(ip)) || ip.version != 4 || ip.ihl < 5)
		return -1;
	p->key.address[NEAR][2] = p->key.address[FAR][2] = bpf_htonl(0xffff);
	p->key.address[from][3] = ip.saddr;
	p->key.address[!from][3] = ip.daddr;
	p->key.protocol = ip.protocol;
	p->transport_at = at + 4 * ip.ihl;
	if (at != p->ip_at)
		return 0;
	__u32 length = bpf_ntohs(ip.tot_len);
	p->payload = length ? length : skb->len - at;
	p->class = *(__be32 *)&ip;
	p->ttl = ip.ttl;
	p->has_options = ip.ihl > 5;
	p->fragment_id = ip.id;
	p->is_fragment = !!(ip.frag_off & bpf_htons(IP_MORE_FRAGMENTS | IP_OFFSET));
	p->is_later_fragment = !!(ip.frag_off & bpf_htons(IP_OFFSET));
	return 0;
}

INLINE int read_ip6(struct __sk_buff *skb, __u32 at, int from, struct packet *p)
{
	struct ipv6hdr ip;
	if (bpf_skb_load_bytes(skb, at, &ip, sizeof(ip)) || ip.version != 6)
		return -1;
	__builtin_memcpy(p->key.address[from], &ip.saddr, sizeof(ip.saddr));
	__builtin_memcpy(p->key.address[!from], &ip.daddr, sizeof(ip.daddr));
	p->key.protocol = ip.nexthdr;
	p->transport_at = at + sizeof(ip);
	if (at != p->ip_at)
		return 0;
	__u32 length = bpf_ntohs(ip.payload_len);
	p->payload = length ? sizeof(ip) + length : skb->len - at;
	p->class = *(__be32 *)&ip;
	p->ttl = ip.hop_limit;
	if (ip.nexthdr != IPPROTO_FRAGMENT)
		return 0;
	struct ip6_fragment fragment;
	if (bpf_skb_load_bytes(skb, p->transport_at, &fragment, sizeof(fragment)))
		return -1;
	p->key.protocol = fragment.next;
	p->transport_at += sizeof(fragment);
	p->fragment_id = fragment.id;
	p->is_fragment = 1;
	p->is_later_fragment = !!(fragment.offset & bpf_htons(IP6_OFFSET));
	return 0;
}

INLINE int read_ip(struct __sk_buff *skb, __u32 at, int from, struct packet *p)
{
	assert_bit_fields();
	return p->is_ip6 ? read_ip6(skb, at, from, p) : read_ip4(skb, at, from, p);
}

INLINE int read_ports(struct __sk_buff *skb, int from, struct packet *p)
{
	__be16 port[2];
	if (bpf_skb_load_bytes(skb, p->transport_at, port, sizeof(port)))
		return -1;
	p->key.port[from] = port[0];
	p->key.port[!from] = port[1];
	return 0;
}

INLINE int read_tcp(struct __sk_buff *skb, int from, struct packet *p)
{
	struct tcp tcp;
	if (bpf_skb_load_bytes(skb, p->transport_at, &tcp, sizeof(tcp)))
		return -1;
	p->key.port[from] = tcp.port[0];
	p->key.port[!from] = tcp.port[1];
	p->seq = tcp.seq;
	p->ack = tcp.ack;
	p->flags = tcp.flags;
	p->headers = p->transport_at - p->ip_at + 4 * (tcp.offset >> 4);
	p->payload = p->payload > p->headers ? p->payload - p->headers : 0;
	return 0;
}

// read_error takes unreachables, "too big", "time exceeded" and parameter problems.
INLINE int read_error(struct __sk_buff *skb, int from, struct packet *p)
{
	const __u32 icmp_header = 8;
	__u8 type;
	if (bpf_skb_load_bytes(skb, p->transport_at, &type, sizeof(type)))
		return -1;
	if (p->is_ip6 ? type < 1 || type > 4 : type != 3 && type != 11 && type != 12)
		return -1;
	// The quoted packet went the other way.
	if (read_ip(skb, p->transport_at + icmp_header, !from, p))
		return -1;
	return read_ports(skb, !from, p);
}

// parse fails for what can never be steered.
INLINE int parse(struct __sk_buff *skb, __be16 ethertype, int from, struct packet *p)
{
	p->is_ip6 = ethertype == bpf_htons(ETH_P_IPV6);
	if (!p->is_ip6 && ethertype != bpf_htons(ETH_P_IP))
		return -1;
	if (read_ip(skb, p->ip_at, from, p))
		return -1;
	p->protocol = p->key.protocol;
	if (p->is_later_fragment)
		return 0;
	if (p->protocol == IPPROTO_TCP)
		return read_tcp(skb, from, p);
	if (p->protocol == IPPROTO_UDP)
		return read_ports(skb, from, p);
	if (p->protocol == (p->is_ip6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP))
		return read_error(skb, from, p);
	return 0;
}

#define PPPOE_HEADER 8

// inside_pppoe gives the type of a session frame's packet, or zero.
INLINE __be16 inside_pppoe(struct __sk_buff *skb)
{
	const __u16 ppp_ip4 = 0x21, ppp_ip6 = 0x57;
	__be16 protocol;
	if (skb->protocol != bpf_htons(ETH_P_PPP_SES) || bpf_skb_load_bytes(skb, ETH_HLEN + PPPOE_HEADER - sizeof(protocol), &protocol, sizeof(protocol)))
		return 0;
	return protocol == bpf_htons(ppp_ip4) ? bpf_htons(ETH_P_IP) : protocol == bpf_htons(ppp_ip6) ? bpf_htons(ETH_P_IPV6) : 0;
}

INLINE int is_syn(const struct packet *p)
{
	return (p->flags & (TCP_SYN | TCP_ACK | TCP_RST | TCP_FIN)) == TCP_SYN;
}

// segment_size is that of the packets on the wire, into which a large one is cut.
INLINE __u32 segment_size(struct __sk_buff *skb, const struct packet *p)
{
	__u32 each = skb->gso_size;
	return p->headers + (each && each < p->payload ? each : p->payload);
}
