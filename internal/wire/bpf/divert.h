// Sending the busy streams that are not split through the shaper, which is one more veth:
//
//	link ──▶ gateway's end ──▶ headgate_queue ──▶ HTB ──▶ headgate_dequeued ──▶ link
//
// The gateway's end cuts aggregated packets into segments. tc_index survives both
// crossings, and names the stream and which of its labels the packet had.

#define STREAM_BITS 12
#define HTB_HANDLE 0x10000
#define SHAPER_VETH (2 * MOST_LINKS)
// Ethernet, two VLAN tags, PPPoE, IPv6 with an extension or two, and TCP with all its options.
#define MOST_HEADERS 256

// is_shaping lapses when the daemon freezes, so that no stale rate stays in force.
INLINE int is_shaping(const struct settings *settings, __u64 now)
{
	return now < settings->shaping_until;
}

// divert returns the stream that a packet belongs to, if the daemon has named it.
INLINE struct stream *divert(struct __sk_buff *skb, struct packet *p, int from)
{
	if (p->protocol != p->key.protocol || (from == FAR && came_by_ipsec(skb)))
		return 0;
	p->key.stream_from = from;
	// The later fragments of a datagram follow its first.
	struct key datagram = p->key, *key = &p->key;
	__builtin_memcpy(datagram.port, &p->fragment_id, sizeof(datagram.port));
	if (p->is_later_fragment && !(key = bpf_map_lookup_elem(&fragments, &datagram)))
		return 0;
	__u32 *id = bpf_map_lookup_elem(&diverted, key);
	if (id && p->is_fragment && !p->is_later_fragment)
		bpf_map_update_elem(&fragments, &datagram, key, BPF_ANY);
	struct stream *stream = id ? bpf_map_lookup_elem(&streams, id) : 0;
	if (!stream)
		return 0;
	__u32 version = stream->version % LABEL_VERSIONS;
	if (stream->labels[version].mark != skb->mark || stream->labels[version].priority != skb->priority) {
		stream->version = version = (version + 1) % LABEL_VERSIONS;
		stream->labels[version].mark = skb->mark;
		stream->labels[version].priority = skb->priority;
	}
	stream->ifindex = skb->ifindex;
	skb->tc_index = version << STREAM_BITS | *id;
	return stream;
}

INLINE struct stream *stream_of(struct __sk_buff *skb)
{
	__u32 id = skb->tc_index % MOST_STREAMS;
	return bpf_map_lookup_elem(&streams, &id);
}

INLINE int enqueue(struct __sk_buff *skb)
{
	struct stream *stream = stream_of(skb);
	if (!stream)
		return TC_ACT_SHOT;
	skb->priority = HTB_HANDLE | stream->class;
	return bpf_redirect(skb->ifindex, 0);
}

INLINE void restore_labels(struct __sk_buff *skb, const struct stream *stream)
{
	__u32 version = (skb->tc_index >> STREAM_BITS) % LABEL_VERSIONS;
	skb->mark = stream->labels[version].mark;
	skb->priority = stream->labels[version].priority;
}
