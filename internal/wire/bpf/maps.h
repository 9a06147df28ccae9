// What the steering programs share with each other and with the daemon. Open
// connections keep these maps across an upgrade, so a change of layout needs a new
// keeper.Format.

#define MOST_LINKS 64
#define MOST_STREAMS 4096
#define LABEL_VERSIONS 4
#define MOST_TAGS 2

// Where a packet comes from. Each side has a veth: NEAR's is inner, and FAR's outer.
#define NEAR 0 // the gateway, at the link's egress
#define FAR 1 // the wire, at the link's ingress

enum state {
	OFFERED = 1, // its SYN is on the way to the daemon, or back
	PASSED, // its SYN has gone on
	OVERTAKEN, // a repeat of its SYN has gone on, while the first was held
	DIALING,
	SPLIT,
	CLOSED,
};

// What the real ends have been seen to send.
enum sign {
	INITIATOR_RESET = 1,
	INITIATOR_FINISHED = 2,
	ANSWERED = 4,
	// The initiator has acknowledged an answer that did not cross this link.
	ANSWERED_ELSEWHERE = 8,
	// The near end has sent a segment that was as large as it could make it.
	FULL_SEGMENT = 16,
	RESPONDER_RESET = 32,
	RESPONDER_FINISHED = 64,
};

struct key {
	__u32 address[2][4]; // by side; IPv4 is mapped into IPv6
	__be16 port[2];
	__u8 protocol, slot;
	__u16 stream_from; // zero for a connection
};

struct labels {
	__u32 mark, priority;
	__be32 class; // the first word of the IP header
	__u32 ttl;
};

// A VLAN tag, or with no ethertype none.
struct tag {
	__be16 ethertype;
	__u16 tci;
};

// What a side's latest packets carried. We send the same in its name.
struct side {
	__u8 macs[12];
	struct tag tags[MOST_TAGS]; // the outer first
	// A firewall may label acknowledgements apart, and data must not change queues for that.
	struct labels bare, data;
	__u32 sent_data;
};

struct flow {
	__u64 id; // the daemon's
	__u64 at; // its last packet, or its end
	__u32 seq; // its SYN's
	__u8 state, initiator, signs, zero;
	__u32 largest; // the near end's largest packet
	__u32 padding;
	struct side sides[2];
};

// One direction of a flow that is shaped.
struct stream {
	__u16 class, from;
	__u32 ifindex; // where its packets were taken
	__u32 version;
	struct {
		__u32 mark, priority;
	} labels[LABEL_VERSIONS];
};

struct link {
	__u32 ifindex; // zero while it is missing
	__u8 has_ethernet, is_bridged, catches, refuses_quic;
	// Its streams are taken at its carrier, as a flowtable there would hide them.
	__u16 has_carrier, is_pppoe;
	__u8 bridge_mac[ETH_ALEN], unused[2];
};

// The bytes that have crossed a bridge's port with no IP header in reach.
struct unparsed {
	__u64 pppoe, mpls, tags, other;
};

struct carrier {
	__u32 ifindex, vlan;
};

struct settings {
	__u64 renewed_at, shaping_until;
	__u32 marks; // on what we put back at a link's ingress
	__u32 tag; // the tc_index of what we send, which survives an ifb
	__u32 shaper_mtu, unused;
};

#define MAP(name, kind, Key, Value, entries, flags) \
	struct {                                    \
		__uint(type, kind);                 \
		__type(key, Key);                   \
		__type(value, Value);               \
		__uint(max_entries, entries);       \
		__uint(map_flags, flags);           \
	} name SEC(".maps")

// The connections that the daemon has claimed. It sets the size.
MAP(flows, BPF_MAP_TYPE_HASH, struct key, struct flow, 1, BPF_F_NO_PREALLOC);
// All that may be forgotten under a flood: offers, passed and closed connections. Likewise.
MAP(recent, BPF_MAP_TYPE_LRU_HASH, struct key, struct flow, 1, 0);
// The datagrams whose first fragment was steered, to their connection's key.
MAP(fragments, BPF_MAP_TYPE_LRU_HASH, struct key, struct key, 256, 0);

// The streams that go through the shaper, to their place in streams.
MAP(diverted, BPF_MAP_TYPE_HASH, struct key, __u32, MOST_STREAMS, BPF_F_NO_PREALLOC);
MAP(streams, BPF_MAP_TYPE_ARRAY, __u32, struct stream, MOST_STREAMS, 0);

MAP(settings, BPF_MAP_TYPE_ARRAY, __u32, struct settings, 1, 0);
MAP(links, BPF_MAP_TYPE_ARRAY, __u32, struct link, MOST_LINKS, 0);
MAP(unparsed, BPF_MAP_TYPE_PERCPU_ARRAY, __u32, struct unparsed, MOST_LINKS, 0);
// From the ifindex of a link or a veth, to twice its slot plus a veth's side.
MAP(devices, BPF_MAP_TYPE_HASH, __u32, __u32, 4 * MOST_LINKS, 0);

// From a link's carrier to its slot.
MAP(carriers, BPF_MAP_TYPE_HASH, struct carrier, __u32, MOST_LINKS, 0);

// The gateway's end of each veth, by that number, and then the shaper's. An entry vanishes with its
// device, which is how the programs know that headgate is gone.
struct {
	__uint(type, BPF_MAP_TYPE_DEVMAP);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, sizeof(__u32));
	__uint(max_entries, 2 * MOST_LINKS + 1);
} veths SEC(".maps");

// The ids of connections that have had a packet after a silence.
struct {
	__uint(type, BPF_MAP_TYPE_QUEUE);
	__type(value, __u64);
	__uint(max_entries, 4096);
} woken SEC(".maps");
