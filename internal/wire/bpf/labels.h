// Carrying a packet's addresses, VLAN tags, mark, priority, DSCP and TTL from one leg
// to the other. Crossing a namespace would clear some of them, and a socket the rest.

INLINE void learn(struct __sk_buff *skb, const struct packet *p, struct side *side)
{
	if (p->ip_at)
		bpf_skb_load_bytes(skb, 0, side->macs, sizeof(side->macs));
	__builtin_memcpy(side->tags, p->tags, sizeof(side->tags));
	struct labels labels = { .mark = skb->mark, .priority = skb->priority, .class = p->class, .ttl = p->ttl };
	if (p->payload)
		side->sent_data = 1;
	if (p->payload || !side->sent_data)
		side->data = labels;
	if (!p->payload || !side->bare.ttl)
		side->bare = labels;
}

// mirror stands in for a side that has not been heard yet.
INLINE void mirror(const struct side *heard, struct side *other)
{
	__builtin_memcpy(other->macs, heard->macs + ETH_ALEN, ETH_ALEN);
	__builtin_memcpy(other->macs + ETH_ALEN, heard->macs, ETH_ALEN);
	__builtin_memcpy(other->tags, heard->tags, sizeof(other->tags));
}

// relabel_ip leaves ECN to each leg.
INLINE int relabel_ip(struct __sk_buff *skb, const struct packet *p, const struct labels *labels)
{
	const __be32 copied = p->is_ip6 ? bpf_htonl(0x0fcfffff) : bpf_htonl(0x00fc0000);
	__be32 class = (p->class & ~copied) | (labels->class & copied);
	__u8 ttl = labels->ttl;
	__u32 check_at = p->ip_at + __builtin_offsetof(struct iphdr, check);
	__u32 ttl_at = p->ip_at + (p->is_ip6 ? __builtin_offsetof(struct ipv6hdr, hop_limit) : __builtin_offsetof(struct iphdr, ttl));
	// A change to an IPv4 header and its checksum leaves the packet's sum as it was.
	__u64 flags = p->is_ip6 ? BPF_F_RECOMPUTE_CSUM : 0;
	if (class != p->class) {
		if (bpf_skb_store_bytes(skb, p->ip_at, &class, sizeof(class), flags))
			return -1;
		if (!p->is_ip6 && bpf_l3_csum_replace(skb, check_at, p->class, class, sizeof(class)))
			return -1;
	}
	if (ttl == p->ttl)
		return 0;
	if (bpf_skb_store_bytes(skb, ttl_at, &ttl, sizeof(ttl), flags))
		return -1;
	return p->is_ip6 ? 0 : bpf_l3_csum_replace(skb, check_at, bpf_htons(p->ttl << 8), bpf_htons(ttl << 8), sizeof(__be16));
}

INLINE int relabel(struct __sk_buff *skb, const struct packet *p, const struct side *side)
{
	struct labels labels = p->payload ? side->data : side->bare;
	skb->mark = labels.mark;
	skb->priority = labels.priority;
	if (labels.ttl && relabel_ip(skb, p, &labels))
		return -1;
	if (bpf_skb_store_bytes(skb, 0, side->macs, sizeof(side->macs), 0))
		return -1;
	return push_tag(skb, side->tags[1]) || push_tag(skb, side->tags[0]);
}
