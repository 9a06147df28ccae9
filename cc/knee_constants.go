package cc

import "time"

// The constants of knee. A round is the flows' empty round trip. A loaded round also has the queue.
// Where no unit is named, the value is a share or a factor.
const (
	ms = time.Millisecond

	// Sensing.
	ethernetMSS     = 1448                    // bytes; stands in until a flow has told its own
	stampTick       = ms                      // the step of the timestamps that give one-way delays
	mostDrift       = 300e-6                  // more than two clocks drift apart
	baseMemory      = 10 * time.Second        // how long an idle flow's baseline is trusted
	leastEvent      = 2400 * time.Microsecond // a shorter pause, peak or change of baseline may be chance
	leastEmpty      = 0.125                   // of a round trip, the least that is path and not queue
	anchorMemory    = time.Second             // without a flow that has seen the link empty, the others then take over
	returnSmoothing = 300 * ms                // of the other direction's queue; unsmoothed, the two chase each other
	leastRound      = 10 * ms                 // a few ticks
	longestQueue    = 2 * time.Second         // bounds every wait for a queue to drain
	blindAfter      = time.Second             // of delivery without samples; the queue then counts as empty
	linkMemory      = 10 * time.Second        // how long a higher rate is remembered
	leastSpan       = 8 * ms                  // the queue is the least delay of a span, so one that keeps emptying is none
	evenSpan        = 20 * ms                 // the span is a round up to this, once the rate is known
	spanStalls      = 5                       // pauses in service; a span has room for one that is short
	mostSpan        = 40 * ms                 // a longer one would delay the reaction too much
	leastProbes     = 1.2                     // in a span; one must always be there
	mostProbes      = 10                      // in a span, as their noise grows
	mostProbedSpan  = 120 * ms                // likewise bounds the delay of the reaction
	mostProbeGap    = 250 * ms                // a longer one is a loss, unless probes are known to be so rare
	burstWaits      = 4                       // times a probe's usual wait, which one sender's burst can cause

	// Measuring the rate.
	meterSegments   = 16       // segments that give the rate within rateTolerance
	meterSpan       = 25 * ms  // the same for fast links, whose packets come in bursts
	meterShortest   = 8 * ms   // the least spell that counts
	meterLongest    = 400 * ms // where segments are rare
	meterStalls     = 8        // pauses in service that a spell must outlast
	meterLeastWaits = 3        // samples
	behindSegments  = 6        // that one probe must have waited for, to give a first rate by itself
	meterOutage     = 30 * ms  // with meterGap, a gap that is an outage or Linux's delayed acknowledgement
	meterGap        = 4        // packets' time

	// The target is the largest of these.
	leastTarget   = 800 * time.Microsecond // about what timestamps of whole milliseconds can show
	leastUpTarget = 550 * time.Microsecond // a pace makes no bursts, and the gateway times its own segments
	targetParts   = 50                     // of a round; each round can then correct the rate by 1%
	packetParts   = 4                      // of a packet's time at our rate; a shorter queue cannot be ours
	mostCollided  = 3 * ms                 // senders that share no pace collide for half a packet's time, up to this
	stallShare    = 0.26                   // of the usual pause in service, which is no queue of ours
	probedTarget  = 2 * ms                 // probes are few, and timed in whole milliseconds
	probedPackets = 0.75                   // packets' time; a probe also waits for the packet that is being sent
	jitterMargin  = 3.5                    // times the noise of their answers
	gapParts      = 16                     // of the time between them

	// The reserve is the target on a link that keeps running dry although it also pauses or queues.
	idleShare           = 0.09            // of a round, that makes it dry
	dryProof, dryMemory = 4, 20           // rounds; so many out of so many, that one change of rate does not count
	smallReserve        = 0.1             // of the empty round trip, beside a packet's time; up to it, the other direction's queue is no excuse
	reserveStep         = 0.25            // added after a dry round, and taken off after an overflow
	reserveDecay        = 0.007           // a round, while the queue still dips into the reserve
	surplusDecay        = 0.05            // a round, once it has not for surplusAfter, or while it is under half a round
	surplusAfter        = 1500 * ms       // about as long as a cellular link keeps one rate
	mostTarget          = 110 * ms        // or a round, up to twice this; more buys little goodput on a cellular link
	leastSwing          = 12 * ms         // above twice the target; for shaped senders, whose windows we do not set
	swingProof          = 2.5             // swings within swingMemory, from which they raise the target
	swingMemory         = 5 * time.Second // longer than a fade lasts
	swingShare          = 0.2             // of the time, for which the queue may be far from the target
	swingGain           = 4               // a second
	mostSwing           = 70 * ms         // more buys little goodput

	// Following the queue.
	leastRate      = 2000    // bytes a second; no estimate, however wrong, stops a flow
	windowGain     = 0.4     // of the queue's error, a round
	paceGain       = 0.12    // the same for a pace, which does not correct the queue by itself as a window does
	paceDamping    = 0.5     // stands in for that correction
	leastDamping   = 0.1     // keeps a shaped sender's acknowledgements coming
	trackGain      = 0.4     // a round, toward the delivered rate; rides out one bad round of an uneven link
	rateTolerance  = 0.1     // how exact a measurement is
	mostBias       = 1.5     // a window also covers delayed acknowledgements and the like
	leastUse       = 0.4     // of the rate; less proves nothing about it
	eagerUse       = 0.6     // from here it may search or shrink
	fullUse        = 0.85    // from here it is what holds the senders back
	calmRounds     = 2       // with next to no queue, before a search
	growthFactor   = 2.8     // a round; finds a fivefold rise within a second
	fastestGrowth  = 0.4     // the logarithm of the most growth in a round
	burstAllowance = 25 * ms // the queue that a round of growth may cause, as it arrives in one burst
	burstShare     = 0.085   // of a round, where that is more
	freeOpening    = 0.75    // of the rate, which downloads are offered at once

	// Loss says something of the link only if its buffer shows no queue first.
	shallowBuffer = 10 * ms // one that has held more shows a queue long before it overflows
	heavyLoss     = 0.03    // more than a working link loses by chance
	ruinousLoss   = 0.3     // the rate is then used up, however little is delivered
	lossSegments  = 200     // over which that is judged
	lossCut       = 0.1     // what an overflow takes off the rate
	waryRounds    = 25      // of slow growth after it, as the buffer has no room for a search
	mathis        = 1.22    // Reno's rate by Mathis et al., below which no loss cuts ours

	// Dips.
	dipPeriod   = 2 * time.Second // this, dipRounds and dipTargets apart, they cost under 1% of the link
	dipRounds   = 20              // rounds
	dipTargets  = 300             // times the target
	deepestDip  = 0.25            // of the rate
	doubtRounds = 2               // loaded rounds above the target while the rate falls; a real queue has drained by then
	doubtFall   = 0.15            // of the rate
	staleRounds = 6               // the same without a fall
	collapse    = 0.125           // a rate that measurements have cut to this may be measuring itself
	stillFull   = 0.7             // of the capacity; so much shows a queue, and not a longer path
	rivalShare  = 0.75            // of all traffic, against a rival; the queue then drains when that ends

	// Release.
	futileProof  = 1.6              // dips that left a new queue; one is a longer path
	futileMemory = 5 * time.Second  // over which they fade
	futileRounds = 1.5              // loaded rounds above the target, after which the next dip follows such a one
	futileGap    = 400 * ms         // otherwise; the other direction needs time to drain its own queue
	twoWayWeight = 0.65             // of a dip that was judged by round trips, which contain that queue
	freeMargin   = 2                // times a download's bytes in flight; bounds our buffers, and not the sender
	firstLook    = 2 * time.Second  // until the first look at whether the rival is still there
	lastLook     = 16 * time.Second // the time between looks doubles up to this
	lookRounds   = 2                // loaded rounds over which a look counts the rate
	lookSpacing  = 30               // loaded rounds at least between looks, each of which takes four
	lookShare    = 0.6              // of the bytes in flight, which a look leaves
	lookKept     = 0.96             // of the rate; if so much stays
	lookFall     = 0.75             // and the round trip falls to this, nobody else is there

	// Draining a buffer that was full before a shaped flow's first sample.
	worthDraining = 40 * ms          // a shorter round trip hides no more than the dips soon find
	trialThrottle = 0.85             // for a round, which even a call bears
	trialPeriod   = 10 * time.Second // between trials
	plateau       = 1.25             // flows that grow by more in a round are still starting
	drainRounds   = 1.5              // at deepestDip, empty a queue that made up the whole round trip
	drainBuffered = 3                // round trips that the shaper may hold meanwhile, so that it drops nothing

	// Shaped flows that show no delay.
	blindTime   = 500 * ms    // with the next two, longer than answers to probes take
	blindRounds = 4           // rounds
	blindProbes = 3           // times the gap between them
	blindShare  = 0.97        // of the last rate, so that no queue can form
	blindLimit  = time.Minute // that rate is then too old
	provenSpan  = 500 * ms    // over which it is averaged

	// Sharing.
	demandMargin     = 1.35            // times its usage, that a flow is taken to want; the rest goes to the others
	slowMargin       = 1.2             // times what a slow host takes; its download would use more in bursts
	hostPause        = 150 * ms        // without a byte; the host has then paused, and is not merely slow
	backgroundWeight = 0.1             // of a host's weight, for its background traffic
	steadyPart       = 0.9             // of a host's share, that is open to its calls first
	steadyMargin     = 1.5             // times its usual rate; a call never asks for more, and a transfer soon does
	offeredSpan      = 200 * ms        // smooths a video's key frames
	usualSpan        = time.Second     // of a flow's usual rate
	greedyUse        = 0.85            // of its share, from which a flow is a transfer
	steadyUse        = 0.6             // below which, for greedyFor, it is not
	greedyFor        = 5 * time.Second // outlasts a transfer's recovery from a loss
	mostSpared       = 0.6             // of the rate; steady flows above it must slow down too
	rigidLoss        = 0.05            // of its bytes; a flow that loses so much for rigidTime and rigidRounds ignores loss
	rigidTime        = time.Second     // longer than any sender takes to react
	rigidRounds      = 20              // rounds
	queuedPatience   = 3               // times as long, while the link has a queue
	rigidGrowth      = 1.2             // one that then grows by this reacts after all

	// Windows and paces.
	firstWindow     = 10       // segments that servers send first
	firstFlightTime = 50 * ms  // the most that a first window should take to cross the link
	smallFlight     = 3        // segments that each upload may send on a link of unknown rate
	loneFlight      = 8        // segments that all may send together; doubling, it is soon level with ten
	firstFlights    = 32       // the most for that, once the link has been seen to carry more
	growthMargin    = 4        // times the bytes in flight; lets slow start double, and keeps an idle flow's window small
	quietUse        = 0.05     // of the capacity, below which the link is idle
	openingTime     = 150 * ms // after that, downloads are most likely a page's,
	openingQueue    = 10 * ms  // whose requests leave gaps that only a queue fills
	paceHeadroom    = 1.15     // an upload's window beyond its share, so that its pace governs until the link slows
	paceSlack       = 1.7      // segments, likewise
	flowHeadroom    = 1.02     // its own pace beyond its share, so that it waits for its turn on the link
	mostBeyondHole  = 4        // times its window, that a download may receive while a segment is missing
	turnRounds      = 16       // for which a download keeps its turn to round its window up

	// Downloads at a ceiling.
	fitTime     = 400 * ms // in which windows grow by the share of the ceiling that is unused
	leastFitted = 5 * ms   // of its share, that a window holds on the shortest path, so that segments come in batches
	fewFlows    = 4        // among more, the others make up for one that stalls

	// The queue of a shaped flow.
	leastBuffered  = 20 * ms  // it holds a loaded round trip, as Reno needs; the path beyond a tunnel is unseen
	steadyBuffered = 100 * ms // lets a key frame through whole
	leastBacklog   = 4        // packets
	mostSpare      = 16       // packets more for a download, while its loss is heavy
	spareGain      = 0.25     // of each packet that is lost beyond that
	mostReturn     = 9        // it grows with the root of a fall of the rate, up to this, to keep a window for its return
	shedTime       = 4 * ms   // of the rate; any more is shed so slowly that the sender meets losses and no timeout
)
