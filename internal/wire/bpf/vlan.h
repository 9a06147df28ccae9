// VLAN tags, which a bridge's port carries, and the frames that cannot be read past theirs.

#define VLAN_ID 0x0fff

INLINE int is_tag(__be16 ethertype)
{
	return ethertype == bpf_htons(ETH_P_8021Q) || ethertype == bpf_htons(ETH_P_8021AD);
}

// read_tags moves ip_at past the tags, and returns the type of what follows them. The
// kernel usually keeps the outermost beside the frame.
INLINE __be16 read_tags(struct __sk_buff *skb, struct packet *p)
{
	__be16 ethertype = skb->protocol;
	if (skb->vlan_present)
		p->tags[0] = (struct tag){ skb->vlan_proto, skb->vlan_tci };
#pragma unroll
	for (int i = 0; i < MOST_TAGS; i++) {
		struct {
			__be16 tci, next;
		} inside;
		if (!is_tag(ethertype) || p->tags[i].ethertype || bpf_skb_load_bytes(skb, p->ip_at, &inside, sizeof(inside)))
			continue;
		p->tags[i] = (struct tag){ ethertype, bpf_ntohs(inside.tci) };
		p->ip_at += sizeof(inside);
		ethertype = inside.next;
	}
	return ethertype;
}

// vlan_of is zero without tags, and ignores their priorities.
INLINE __u32 vlan_of(const struct tag tags[MOST_TAGS])
{
	return (tags[0].tci & VLAN_ID) | (tags[1].tci & VLAN_ID) << 16;
}

// is_in_vlan_of tells a flow's packets from those with its addresses in another VLAN.
INLINE int is_in_vlan_of(const struct packet *p, int from, const struct flow *flow)
{
	return vlan_of(p->tags) == vlan_of(flow->sides[from].tags);
}

INLINE int pop_tags(struct __sk_buff *skb, const struct packet *p)
{
	return (p->tags[0].ethertype && bpf_skb_vlan_pop(skb)) || (p->tags[1].ethertype && bpf_skb_vlan_pop(skb));
}

INLINE int push_tag(struct __sk_buff *skb, struct tag tag)
{
	return tag.ethertype && bpf_skb_vlan_push(skb, tag.ethertype, tag.tci);
}

// count_unparsed leaves out what only runs the link: ARP, and multicast such as STP and LLDP.
INLINE void count_unparsed(struct __sk_buff *skb, __be16 ethertype, __u32 slot)
{
	if (ethertype == bpf_htons(ETH_P_IP) || ethertype == bpf_htons(ETH_P_IPV6) || ethertype == bpf_htons(ETH_P_ARP) ||
	    skb->pkt_type == PACKET_BROADCAST || skb->pkt_type == PACKET_MULTICAST)
		return;
	struct unparsed *bytes = bpf_map_lookup_elem(&unparsed, &slot);
	if (!bytes)
		return;
	if (ethertype == bpf_htons(ETH_P_PPP_SES) || ethertype == bpf_htons(ETH_P_PPP_DISC))
		bytes->pppoe += skb->len;
	else if (ethertype == bpf_htons(ETH_P_MPLS_UC) || ethertype == bpf_htons(ETH_P_MPLS_MC))
		bytes->mpls += skb->len;
	else if (is_tag(ethertype))
		bytes->tags += skb->len;
	else
		bytes->other += skb->len;
}
