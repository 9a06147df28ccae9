// The span of the history that is shown, and the ways to change it. Times are in
// Unix seconds by this device's clock, as the gateway's may be wrong.
import { ask } from './ask.js';
import { choose, chosen } from './choices.js';
import { byId, onPress, say } from './dom.js';
import { period } from './format.js';
import { onZoom, pickedTime, showMoments, unpick } from './moment.js';
import { draw } from './plots.js';

const minute = 60, hour = 3600, day = 86400;
const zoomFactor = 4;
// A subscriber's or a node's history is shorter and coarser than the link's.
const linkSpans = { shortest: minute, usual: 10 * minute, longest: 30 * day }, partSpans = { shortest: 2 * hour, usual: 7 * day, longest: 7 * day };
// The last point of such a history grows, and is asked for again after so many seconds.
const partLasts = 15;
// A young history is stretched over the width, from this many seconds on.
const shortestShown = 5;
const stepNames = { 1: 'a second', [minute]: 'a minute', [hour / 4]: 'a quarter of an hour, and one with no traffic is a gap', [hour / 2]: 'half an hour' };

const now = () => Date.now() / 1000;
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

/** @type {?{asked: string, staleAt: number, from: number, until: number}} */
let shown = null;
/** How far this device's clock is ahead of the gateway's. */
let skew = 0, requests = 0;

/** @returns {?Record<string, string>} the subscriber or the node that is shown in place of the link */
const part = () => chosen('subscriber') ? { subscriber: chosen('subscriber') } : chosen('node') ? { node: chosen('node') } : null;
const spans = () => part() ? partSpans : linkSpans;

/** @returns {{span: number, until: number}} until is 0 while the plots follow the present */
function view() {
  const until = Number(chosen('until')), { shortest, usual, longest } = spans();
  return { span: Math.round(clamp(Number(chosen('span')) || usual, shortest, longest)), until: until > 0 && until < now() ? Math.max(until, now() - longest) : 0 };
}

/** Old points are coarse, and a span should have several. */
function shortestAround(time) {
  if (part()) return partSpans.shortest;
  const age = now() - time;
  return age < 9 * minute ? minute : age < 2 * day ? 10 * minute : 4 * hour;
}

/** @type {(middle: number, span: number) => void} */
function goTo(middle, span) {
  const { longest } = spans();
  span = Math.round(clamp(span, shortestAround(middle), longest));
  const until = Math.round(Math.max(middle + span / 2, now() - longest + span));
  choose({ span, until: until < now() - span / 20 ? until : 0 }, true);
}

const middle = () => (shown.from + shown.until) / 2, width = () => shown.until - shown.from;
const moves = {
  in: () => goTo(pickedTime() ?? (view().until ? middle() : now()), width() / zoomFactor),
  out: () => goTo(view().until ? middle() : now(), view().span * zoomFactor),
  earlier: () => goTo(middle() - width() / 2, width()),
  later: () => goTo(middle() + width() / 2, width()),
  now: () => choose({ until: 0 }, true),
};

function showButtons({ span, until }) {
  const { shortest, longest } = spans();
  for (const button of byId('spans').children) {
    button.setAttribute('aria-pressed', String(!until && Number(button.value) === span));
    button.hidden = button.value < shortest || button.value > longest;
  }
  const isYoung = !until && width() < span - 1;
  const isAtEnd = {
    in: width() <= shortestAround(pickedTime() ?? (until ? middle() : now())), out: span === longest,
    earlier: span === longest || isYoung && width() < minute, later: !until, now: !until,
  };
  for (const button of byId('moves').children) button.setAttribute('aria-disabled', String(isAtEnd[button.value]));
}

function show({ body, at }, { span, until }, hasSubscribers) {
  // The time that an answer takes must not shake the plots.
  if (Math.abs(at - body.now - skew) > 2) skew = at - body.now;
  const step = body.step_seconds, end = until || body.now + skew;
  const points = body.points.map(point => ({ down: {}, up: {}, ...point, time: point.time + skew, until: point.until + skew }));
  const isYoung = !until && points[0]?.time > end - span + step;
  const from = isYoung ? Math.min(points[0].time, end - shortestShown) : end - span;
  const past = { points: points.filter(point => point.until > from && point.time < end), step, from, until: end, hasSubscribers, isPart: Boolean(part()) };
  say('whose', past.isPart ? ` of ${body.name ?? 'one that is not in the list'}` : '');
  byId('whole-link').hidden = !past.isPart;
  draw(past);
  showMoments(past);
  const isExact = end - from < hour;
  say('range', until ? period(from, end, isExact) : `${isYoung ? 'Recorded since' : 'Since'} ${period(from, from, isExact)}`);
  const hatched = points.some(point => point.passthrough_seconds) ? ' Hatched: passthrough, when headgate held nothing back.' : '';
  say('resolution', points.length ? `Each point is ${stepNames[step]}.${hatched}` : '');
  // The past does not change, and the plots of a long span move by a few pixels in minutes.
  const lasts = past.isPart ? partLasts : points.length ? clamp((end - from) / 120, step / 2, 10 * minute) : 0;
  return { from, until: end, staleAt: until ? Infinity : at + lasts };
}

/** @param link as /status.json gives it, if there is one */
export async function showHistory(link) {
  byId('history').hidden = !link;
  if (!link) return;
  const wanted = view(), asked = JSON.stringify([link.name, part(), chosen('span'), chosen('until')]), turn = ++requests;
  if (shown?.asked !== asked || now() >= shown.staleAt) {
    const ago = wanted.until ? Math.floor(now() - wanted.until) : 0;
    const answer = await ask('history.json', { link: link.name, ...part(), seconds: wanted.span + 1, ago }).catch(() => null);
    if (turn !== requests) return;
    if (!answer) return say('range', 'The daemon does not answer. These plots are old.');
    shown = { asked, ...show(answer, wanted, Boolean(link.subscribers)) };
  }
  showButtons(wanted);
}

onPress('spans', span => {
  unpick();
  choose({ span, until: 0 }, true);
});
onPress('whole-link', () => {
  choose({ subscriber: '', node: '', span: 0, until: 0 }, true);
  byId('history').focus();
});
onPress('moves', move => shown && moves[move]());
onZoom((from, until) => goTo((from + until) / 2, until - from));
byId('plots').addEventListener('keydown', ({ key, ctrlKey, metaKey }) => {
  if (shown && !ctrlKey && !metaKey) ({ '+': moves.in, '=': moves.in, '-': moves.out })[key]?.();
});
