// The answer to "is it working?". docs/status.md gives the thresholds.
import { counted, delay, percent, rate } from './format.js';

/** @typedef {{tone: 'good' | 'warn' | 'bad' | 'off', sign: string, headline: string, reason: string}} Verdict */

// The signs, as paths in a square of 24.
const tick = 'M7 12.5l3.5 3.5 6.5-7.5', alert = 'M12 6.5v7M12 17.4v.1', cross = 'M8 8l8 8M16 8l-8 8';
const bars = 'M9.5 7.5v9M14.5 7.5v9', dots = 'M7 12h.1M12 12h.1M17 12h.1';

// Under idleRate, in bits per second, a link carries only chatter.
const idleRate = 20e3, leastShare = 0.5;
// A delay is high once it has stayed above both bounds for five seconds.
const highDelay = 30, highOverTarget = 3;

/** @type {(why: string) => Verdict} */
export const unreachable = why => ({ tone: 'bad', sign: cross, headline: 'Cannot reach headgate', reason: why });

/** The least delay of the last seconds, in a direction where that is high. */
function lastingDelay(link) {
  // A few slow lines raise the mean of a provider's link even when all is well.
  if (link.subscribers && 2 * link.subscribers.slow <= link.subscribers.measured) return null;
  for (const [i, [way, name]] of [['down', 'Downloads'], ['up', 'Uploads']].entries()) {
    const least = link.lasting_delays_ms[i];
    if (least > Math.max(highDelay, highOverTarget * (link[way].target_delay_ms ?? 0))) return { name, least };
  }
  return null;
}

const totalOf = link => link.down.throughput_bps + link.up.throughput_bps;
const worstDelayOf = link => Math.max(link.down.queue_delay_ms ?? -1, link.up.queue_delay_ms ?? -1);
const isMostlyOther = link => totalOf(link) >= idleRate && (link.governed_share ?? 1) < leastShare;

/** @returns {string} a few words, or none if the link is well */
export function troubleOf(link) {
  if (lastingDelay(link)) return 'high delay';
  return isMostlyOther(link) ? 'mostly ungoverned' : '';
}

/** The link that most needs a look. An idle one is last, as it says nothing of the others. */
function worstOf(links) {
  const rank = link => [lastingDelay(link)?.least ?? 0, isMostlyOther(link), totalOf(link) >= idleRate].map(Number);
  const compare = (a, b) => rank(b).map((value, i) => value - rank(a)[i]).find(Boolean) ?? 0;
  return [...links].sort(compare)[0];
}

/** @type {(subscribers: {measured: number, slow: number, slow_delay_ms: number}) => string} */
function slowOnes({ measured, slow, slow_delay_ms: bound }) {
  return measured ? ` Delay is over ${delay(bound)} for ${slow || 'none'} of ${counted(measured, 'busy subscriber')}.` : '';
}

/** @returns {{headline: string, reason: string, isHigh?: boolean}} */
function ofLink(link, isAlone) {
  const { subscribers } = link, total = totalOf(link), high = lastingDelay(link), worst = worstDelayOf(link);
  const where = isAlone ? '' : ` on ${link.name}`;
  if (high) {
    let cause = subscribers ? 'A link that they share may be full.' : 'The link may have just slowed, or other traffic fills it.';
    if (isMostlyOther(link)) cause = `Traffic that headgate cannot govern, such as QUIC or a VPN, fills ${subscribers ? 'their lines' : 'the link'}.`;
    const wait = `${high.name} wait ${delay(high.least)} or more${subscribers ? ` on average.${slowOnes(subscribers)}` : '.'}`;
    return { headline: `Running, but the delay is high${where}`, reason: `${wait} ${cause}`, isHigh: true };
  }
  if (total < idleRate) {
    const reason = subscribers ? 'Subscribers appear below as they send or receive.' : 'Start a download or a speed test on any device to see it governed.';
    return { headline: `Working, and the ${isAlone ? 'link is' : 'links are'} idle`, reason };
  }
  if (isMostlyOther(link)) {
    const reason = `Only ${percent(link.governed_share)}${where} is governed. The rest is small packets, or what the settings leave alone.`;
    return { headline: `Working, but most traffic${where} is not governed`, reason };
  }
  const carries = `${isAlone ? 'The link' : link.name} carries ${rate(total)}`;
  if (subscribers) return { headline: 'Working', reason: `${carries}.${slowOnes(subscribers)}` };
  return { headline: 'Working', reason: `${carries}${worst < 0 ? '' : `, with ${delay(worst)} of queueing delay`}.` };
}

/** @returns {Verdict} */
function ofTraffic(links, warnings) {
  const worst = ofLink(worstOf(links), links.length === 1), { headline, isHigh } = worst;
  const allAreWell = headline === 'Working';
  const reason = allAreWell ? links.filter(link => totalOf(link) >= idleRate).map(link => ofLink(link, links.length === 1).reason).join(' ') : worst.reason;
  if (isHigh) return { tone: 'warn', sign: alert, headline, reason };
  if (warnings.length) return { tone: 'warn', sign: alert, headline: `Running, with ${counted(warnings.length, 'warning')}`, reason };
  return { tone: 'good', sign: tick, headline, reason };
}

/**
 * @param status as /status.json gives it
 * @returns {Verdict}
 */
export function judge(status) {
  switch (status.state) {
    case 'governing':
      return ofTraffic(status.links, status.warnings);
    case 'paused':
      return { tone: 'off', sign: bars, headline: 'Paused', reason: 'Traffic passes through ungoverned, until “headgate resume” is run on the gateway.' };
    case 'waiting':
      return { tone: 'warn', sign: dots, headline: 'Waiting for the link', reason: 'The interface that leads to the modem is not there yet.' };
    case 'stopping':
      return { tone: 'off', sign: dots, headline: 'Stopping', reason: 'New connections pass through ungoverned.' };
    default:
      return { tone: 'bad', sign: alert, headline: 'Not working', reason: 'New connections pass through ungoverned. The warnings below say why.' };
  }
}
