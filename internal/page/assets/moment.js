// One point of the history in words, and the ways to pick it: pointer, touch and keys.
import { byId, element, fill, onPress, say, tableRow } from './dom.js';
import { delay, loss, none, period, rate, span } from './format.js';
import { mark, markDrag, timeAt } from './plots.js';

// A pick takes the worst spike within so many pixels, as a spike may be one pixel wide.
const reach = { mouse: 6, touch: 18 }, leastDrag = 12;

const plots = byId('plots');
/** @type {import('./plots.js').Past} */
let past = { points: [] };
/** These are times, which outlast a change of the points. */
let picked = null, hovered = null;
/** Where the pointer went down, in pixels. */
let dragFrom = null, zoom = null;

const middleOf = point => (point.time + point.until) / 2;
const badness = point => point.worst_delay_ms ?? 0;
const worstOf = points => points.reduce((worst, point) => badness(point) >= badness(worst) ? point : worst, points[0]);

/** @param {number} time */
function nearest(time) {
  const distance = point => Math.max(point.time - time, time - point.until);
  return past.points.reduce((best, point) => distance(point) < distance(best) ? point : best, past.points[0]);
}

/** The worst point of each run of slow ones. */
function spikes() {
  const runs = [];
  past.points.forEach((point, i) => {
    if (!point.slow_seconds) return;
    if (!past.points[i - 1]?.slow_seconds) runs.push([]);
    runs.at(-1).push(point);
  });
  return runs.map(worstOf);
}

function shownPoint() {
  const time = hovered ?? picked;
  return time === null ? worstOf(past.points) : nearest(time);
}

function howBad({ down, up, ...point }) {
  if (!down.measured_seconds && !up.measured_seconds) return 'No delay was measured';
  const way = (up.worst_ms ?? 0) > (down.worst_ms ?? 0) ? 'upload' : 'download';
  return `${past.step > 1 ? 'Up to ' : ''}${delay(badness(point))} ${point.slow_seconds ? `in the ${way}` : 'of delay'}`;
}

function cause({ cause, seconds, slow_seconds: slow, passthrough_seconds: passthrough }) {
  const parts = [];
  if (slow && cause) parts.push('Caused by ', element('b', '', element('bdi', '', cause)), '. ');
  if (slow && !cause && !past.hasSubscribers) parts.push('No single device caused it. ');
  if (slow && past.step > 1) parts.push(`It lagged for ${span(Math.ceil(slow))}. `);
  if (passthrough) parts.push(`headgate was in passthrough${passthrough < 0.99 * seconds ? ` for ${span(Math.ceil(passthrough))}` : ''}.`);
  return element('span', '', ...parts);
}

function show() {
  const point = shownPoint(), isChosen = (hovered ?? picked) !== null;
  byId('past').classList.toggle('picked', picked !== null);
  byId('unpick').hidden = picked === null;
  byId('moment').querySelector('table').hidden = !point;
  mark(point && (isChosen || point.slow_seconds) ? middleOf(point) : null);
  const label = isChosen || !point ? '' : badness(point) ? 'Worst: ' : 'Latest: ';
  say('when', label + (point ? period(point.time, point.until, past.step === 1) : period(past.from, past.until, false)));
  say('how-bad', point ? howBad(point) : 'Nothing was recorded');
  byId('moment').dataset.level = point?.slow_seconds ? 'warn' : '';
  fill(byId('cause'), point ? [cause(point)] : []);
  if (!point) return;
  const both = (name, read) => tableRow([name], read(point.down), read(point.up));
  const isCause = device => Number(device.name === point.cause), busiest = [...point.busiest ?? []].sort((a, b) => isCause(b) - isCause(a));
  fill(byId('busy-then'), busiest.map(device => tableRow([element('bdi', '', device.name)], rate(device.down_bps ?? 0), rate(device.up_bps ?? 0))));
  fill(byId('link-then'), [
    both(past.isPart ? 'Mean rate' : 'All traffic', way => rate(way.bps ?? 0)),
    past.isPart ? both('Busiest second', way => rate(way.peak_bps ?? 0)) : both('Governed', way => rate(way.governed_bps ?? 0)),
    ...past.hasSubscribers && !past.isPart ? [] : [both('Estimate', way => way.estimate_bps ? rate(way.estimate_bps) : none)],
    both('Mean delay', way => way.measured_seconds ? delay(way.delay_ms ?? 0) : none),
    both('Loss', way => way.bps ? loss(way.loss ?? 0) : none),
  ]);
}

/** Tells a screen reader of a pick, but not of each new point. */
function pick(point) {
  [picked, hovered] = [point ? middleOf(point) : null, null];
  show();
  Object.assign(plots, { ariaValueMax: past.points.length, ariaValueNow: past.points.indexOf(point) + 1, ariaValueText: point ? byId('moment').innerText : null });
}

export const pickedTime = () => picked, unpick = () => past.step && pick(null);

/** @param {(from: number, until: number) => void} act */
export const onZoom = act => { zoom = act; };

/** @param {import('./plots.js').Past} next */
export function showMoments(next) {
  const before = picked === null ? null : nearest(picked), isFiner = next.step < past.step;
  past = next;
  if (picked === null) return show();
  // Zooming in on a spike keeps to its worst part.
  const parts = isFiner && before ? past.points.filter(point => point.until > before.time && point.time < before.until) : [];
  if (parts.length) pick(worstOf(parts));
  else if (picked < past.from || picked > past.until || !past.points.length) pick(null);
  else show();
}

/** @param {PointerEvent} event */
function pointAt({ clientX, pointerType }) {
  const pixels = reach[pointerType] ?? reach.touch, [from, until] = [timeAt(clientX - pixels), timeAt(clientX + pixels)];
  const under = nearest(timeAt(clientX));
  // Points that are wide enough can be picked one by one.
  if (!under || under.slow_seconds && 2 * past.step >= until - from) return under;
  return worstOf(past.points.filter(point => point.slow_seconds && point.until > from && point.time < until)) ?? under;
}

/** @param {PointerEvent} event */
const isDrag = ({ clientX }) => dragFrom !== null && Math.abs(clientX - dragFrom) >= leastDrag;
/** @param {PointerEvent} event */
const dragged = ({ clientX }) => [timeAt(Math.min(dragFrom, clientX)), timeAt(Math.max(dragFrom, clientX))];

/**
 * On a phone the words lie over the plots, and must not hide the one that was touched.
 * @param {PointerEvent} event
 */
function uncover({ clientY }) {
  if (getComputedStyle(byId('moment')).position !== 'sticky') return;
  const foot = [...plots.children].map(figure => figure.getBoundingClientRect().bottom).find(bottom => bottom > clientY);
  scrollBy(0, Math.max(foot - byId('moment').getBoundingClientRect().top, 0));
}

function endPointing() {
  dragFrom = hovered = null;
  markDrag(null);
  show();
}

const handlers = {
  pointerdown(event) {
    if (event.button !== 0) return;
    dragFrom = event.clientX;
    plots.setPointerCapture(event.pointerId);
  },
  pointermove(event) {
    markDrag(isDrag(event) ? dragged(event) : null);
    const point = event.pointerType === 'mouse' && pointAt(event);
    hovered = point ? middleOf(point) : null;
    show();
  },
  pointerup(event) {
    if (isDrag(event)) {
      zoom(...dragged(event));
    } else if (dragFrom !== null) {
      pick(pointAt(event));
      uncover(event);
    }
    endPointing();
  },
  pointercancel: endPointing,
  pointerleave: endPointing,
  keydown(event) {
    const { points } = past, point = shownPoint(), at = points.indexOf(point);
    // The first key picks the point that is shown already.
    const from = find => () => picked === null ? point : find() ?? point;
    const next = {
      ArrowLeft: from(() => points[at - 1]), ArrowRight: from(() => points[at + 1]),
      ArrowDown: from(() => spikes().findLast(spike => spike.time < point.time)), ArrowUp: from(() => spikes().find(spike => spike.time > point.time)),
      Home: () => points[0], End: () => points.at(-1), Escape: () => null,
    }[event.key];
    if (!next || !point || event.altKey || event.metaKey) return;
    event.preventDefault();
    pick(next());
  },
};
for (const [type, handle] of Object.entries(handlers)) plots.addEventListener(type, event => past.step && handle(event));
onPress('unpick', () => {
  unpick();
  plots.focus({ preventScroll: true });
});
