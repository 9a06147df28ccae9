// Turning a packet into the answer to it. The caller sees to its Ethernet header.

#define REPLY_TTL 64

INLINE __u16 checksum(__u32 sum)
{
	sum = (sum & 0xffff) + (sum >> 16);
	return ~(sum + (sum >> 16));
}

// write_ip cuts the packet to an answer for the side that it came from, of which it
// writes the IP header. It returns the sum of the pseudo-header, or a negative number.
INLINE __s64 write_ip(struct __sk_buff *skb, struct packet *p, int from, __u8 protocol, __u16 length)
{
	__be32 pseudo[2] = { bpf_htonl(length), bpf_htonl(protocol) };
	__s64 sum = bpf_csum_diff(0, 0, pseudo, sizeof(pseudo), 0);
	if (p->is_ip6) {
		struct ipv6hdr ip = { .version = 6, .payload_len = bpf_htons(length), .nexthdr = protocol, .hop_limit = REPLY_TTL };
		__builtin_memcpy(&ip.saddr, p->key.address[!from], sizeof(ip.saddr));
		__builtin_memcpy(&ip.daddr, p->key.address[from], sizeof(ip.daddr));
		p->transport_at = p->ip_at + sizeof(ip);
		if (bpf_skb_change_tail(skb, p->transport_at + length, 0) || bpf_skb_store_bytes(skb, p->ip_at, &ip, sizeof(ip), 0))
			return -1;
		return bpf_csum_diff(0, 0, (__be32 *)&ip.saddr, 2 * sizeof(ip.saddr), sum);
	}
	struct iphdr ip = {
		.version = 4, .ihl = 5, .tot_len = bpf_htons(sizeof(ip) + length), .ttl = REPLY_TTL, .protocol = protocol,
		.saddr = p->key.address[!from][3], .daddr = p->key.address[from][3],
	};
	ip.check = checksum(bpf_csum_diff(0, 0, (__be32 *)&ip, sizeof(ip), 0));
	p->transport_at = p->ip_at + sizeof(ip);
	if (bpf_skb_change_tail(skb, p->transport_at + length, 0) || bpf_skb_store_bytes(skb, p->ip_at, &ip, sizeof(ip), 0))
		return -1;
	return bpf_csum_diff(0, 0, &ip.saddr, 2 * sizeof(ip.saddr), sum);
}

INLINE int turn_into_reset(struct __sk_buff *skb, struct packet *p, int from)
{
	struct tcp tcp = { .port = { p->key.port[!from], p->key.port[from] }, .seq = p->ack, .offset = 5 << 4, .flags = TCP_RST };
	__s64 pseudo = write_ip(skb, p, from, IPPROTO_TCP, sizeof(tcp));
	if (pseudo < 0 || bpf_skb_store_bytes(skb, p->transport_at, &tcp, sizeof(tcp), 0))
		return -1;
	// In two steps, as the kernel skips the second for a checksum that is offloaded.
	__u32 check_at = p->transport_at + __builtin_offsetof(struct tcp, check);
	return bpf_l4_csum_replace(skb, check_at, 0, pseudo, BPF_F_PSEUDO_HDR) ||
	       bpf_l4_csum_replace(skb, check_at, 0, bpf_csum_diff(0, 0, (__be32 *)&tcp, sizeof(tcp), 0), 0);
}

// turn_into_too_big makes the ICMP error of path MTU discovery.
INLINE int turn_into_too_big(struct __sk_buff *skb, struct packet *p, int from, __u32 mtu)
{
	struct {
		__u8 type, code;
		__u16 check;
		__be32 mtu;
		__u8 quoted[sizeof(struct ipv6hdr) + 8];
	} icmp = { .type = p->is_ip6 ? 2 : 3, .code = p->is_ip6 ? 0 : 4, .mtu = bpf_htonl(mtu) };
	if (bpf_skb_load_bytes(skb, p->ip_at, icmp.quoted, sizeof(icmp.quoted)))
		return -1;
	__s64 pseudo = write_ip(skb, p, from, p->is_ip6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP, sizeof(icmp));
	if (pseudo < 0)
		return -1;
	icmp.check = checksum(bpf_csum_diff(0, 0, (__be32 *)&icmp, sizeof(icmp), p->is_ip6 ? pseudo : 0));
	return bpf_skb_store_bytes(skb, p->transport_at, &icmp, sizeof(icmp), 0);
}
