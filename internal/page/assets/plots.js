// The history's plots, drawn by uPlot one above the other on the same span of time.
import { byId, element } from './dom.js';
import { clock, day, digits, rateUnit } from './format.js';

/**
 * Points are as /history.json gives them.
 * @typedef {{points: object[], step: number, from: number, until: number, hasSubscribers: boolean, isPart: boolean}} Past
 */

const font = '11px system-ui, sans-serif';
// Points that are further apart, in seconds, have a gap between them.
const leastGap = 2;
// The steps of the time axis are close together, so that a phone has several labels.
const ticks = [[1, [1, 2, 3, 5, 10, 15, 20, 30]], [60, [1, 2, 3, 5, 10, 15, 20, 30]], [3600, [1, 2, 3, 4, 6, 8, 12]], [86400, [1, 2, 3, 5, 7, 10]]]
  .flatMap(([unit, counts]) => counts.map(count => unit * count));

/** @param {'down' | 'up'} way */
const rates = way => [
  { label: 'all', ink: 'other', width: 1, fill: '40', read: point => point[way].bps ?? 0, isShown: past => !past.isPart },
  { label: 'governed', ink: 'rate', width: 1, fill: '60', read: point => point[way].governed_bps ?? 0, isShown: past => !past.isPart },
  { label: 'peak', ink: 'other', width: 1, fill: '40', read: point => point[way].peak_bps ?? 0, isShown: past => past.isPart },
  { label: 'mean', ink: 'rate', width: 1, fill: '60', read: point => point[way].bps ?? 0, isShown: past => past.isPart },
  { label: 'estimate', ink: 'text', width: 1, dash: [4, 4], read: point => point[way].estimate_bps ?? null, isShown: past => past.isPart || !past.hasSubscribers },
];
const meanDelay = ({ down, up }) => {
  if (!down.measured_seconds && !up.measured_seconds) return null;
  // As for the worst second, a subscriber's or a node's is that of the worse direction.
  return past.isPart ? Math.max(down.delay_ms ?? 0, up.delay_ms ?? 0) : (down.delay_ms ?? 0) + (up.delay_ms ?? 0);
};

// A fill is an opacity, in hex.
const kinds = [
  {
    title: 'Added delay', height: 140, leastTop: 20, unit: () => ({ size: 1, name: 'ms' }),
    lines: [
      // It falls to zero where it is unknown, so that a lone spike has sides however narrow it is.
      { label: 'worst second', ink: 'delay', width: 1, fill: '40', read: point => point.worst_delay_ms ?? 0, isShown: past => past.step > 1 },
      { label: 'mean', ink: 'mean', width: 1, read: meanDelay, isShown: past => past.step > 1 },
      { ink: 'delay', width: 1.5, fill: '40', read: meanDelay, isShown: past => past.step === 1 },
    ],
  },
  { title: 'Download', height: 105, leastTop: 100e3, unit: rateUnit, lines: rates('down') },
  { title: 'Upload', height: 105, leastTop: 100e3, unit: rateUnit, lines: rates('up') },
  {
    title: 'Loss', height: 85, leastTop: 0.01, unit: () => ({ size: 0.01, name: '%' }),
    lines: [
      { label: 'download', ink: 'rate', width: 1, fill: '60', read: point => point.down.loss ?? 0 },
      { label: 'upload', ink: 'upload', width: 1, read: point => point.up.loss ?? 0 },
    ],
  },
];

const ink = name => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** @type {(time: number, apart: number) => string} */
const timeLabel = (time, apart) => apart >= 86400 || apart >= 3600 && clock(time, false) === '00:00' ? day(time) : clock(time, apart < 60);

function keyOf(line) {
  const swatch = element('i', line.dash ? 'dashed' : '');
  swatch.style.borderColor = ink(line.ink);
  if (line.fill) swatch.style.background = ink(line.ink) + line.fill;
  return element('span', '', swatch, line.label);
}

/** @type {Past} */
let past = null;
let plots = [], drawnAs = '', marked = null;

class Plot {
  constructor(kind) {
    this.kind = kind;
    this.lines = kind.lines.filter(line => line.isShown?.(past) ?? true);
    [this.unit, this.mark, this.dragged] = [element('span', ''), element('div', 'mark'), element('div', 'dragged')];
    const title = element('span', '', element('b', '', kind.title), ' ', this.unit);
    const figure = element('figure', '', element('figcaption', '', title, ...this.lines.filter(line => line.label).map(keyOf)));
    byId('plots').append(figure);
    this.chart = new uPlot(this.options(figure.clientWidth), [[], ...this.lines.map(() => [])], figure);
    this.chart.over.append(this.mark, this.dragged);
  }

  options(width) {
    const axis = { font, stroke: ink('quiet'), grid: { stroke: ink('rule'), width: 1 }, ticks: { show: false }, gap: 3 };
    return {
      width, height: this.kind.height, padding: [8, 20, 0, 0], legend: { show: false }, cursor: { show: false }, select: { show: false },
      scales: { x: { range: () => [past.from, past.until] }, y: { range: (_, __, top) => [0, Math.max(1.1 * top, this.kind.leastTop)] } },
      axes: [
        {
          ...axis, size: 26, gap: 6, incrs: ticks, space: (_, __, from, until, pixels) => pixels > 500 ? 90 : until - from < 240 ? 58 : 46,
          values: (_, times, __, ___, apart) => times.map(time => timeLabel(time, apart)),
        },
        { ...axis, size: 34, space: 20, values: (_, values) => this.labels(values) },
      ],
      series: [{}, ...this.lines.map(line => ({
        stroke: ink(line.ink), width: line.width, dash: line.dash?.map(n => n * devicePixelRatio), fill: line.fill && ink(line.ink) + line.fill, points: { show: false },
      }))],
      hooks: { drawClear: [hatch] },
    };
  }

  labels(values) {
    const { size, name } = this.kind.unit(values.at(-1));
    this.unit.textContent = name;
    return values.map(value => digits(value / size));
  }
}

/** Marks the times of passthrough. */
function hatch({ ctx, bbox, valToPos }) {
  const apart = 8 * devicePixelRatio, area = new Path2D();
  for (const point of past.points.filter(point => point.passthrough_seconds)) {
    const from = valToPos(Math.max(point.time, past.from), 'x', true), until = valToPos(Math.min(point.until, past.until), 'x', true);
    area.rect(Math.floor(from), bbox.top, Math.ceil(until - from) + 1, bbox.height);
  }
  ctx.save();
  ctx.clip(area);
  Object.assign(ctx, { fillStyle: `${ink('other')}18`, strokeStyle: `${ink('other')}50`, lineWidth: devicePixelRatio });
  ctx.fill(area);
  ctx.beginPath();
  for (let x = bbox.left - bbox.height; x < bbox.left + bbox.width; x += apart) {
    ctx.moveTo(x, bbox.top + bbox.height);
    ctx.lineTo(x + bbox.height, bbox.top);
  }
  ctx.setLineDash([]);
  ctx.stroke();
  ctx.restore();
}

/** Each point is a level line over its own time, and a gap has no point. */
const corners = points => points.flatMap((point, i) => {
  const end = points[i - 1]?.until ?? point.time, isGap = point.time - end > leastGap;
  return [...isGap ? [{ time: end }] : [], { time: isGap ? point.time : end, point }, { time: point.until, point }];
});

/** @param {Past} next */
export function draw(next) {
  past = next;
  const look = `${past.step > 1} ${past.hasSubscribers} ${past.isPart} ${ink('text')}`;
  if (drawnAs !== look) {
    drawnAs = look;
    plots.forEach(plot => plot.chart.destroy());
    byId('plots').replaceChildren();
    plots = kinds.map(kind => new Plot(kind));
  }
  // uPlot draws no axes without data.
  const all = past.points.length ? corners(past.points) : [{ time: past.from }, { time: past.until }];
  for (const { chart, lines } of plots) chart.setData([all.map(({ time }) => time), ...lines.map(line => all.map(({ point }) => point ? line.read(point) : null))]);
  mark(marked);
}

const place = time => `${100 * (time - past.from) / (past.until - past.from)}%`;

/** @param {?number} time */
export function mark(time) {
  marked = time;
  for (const plot of plots) Object.assign(plot.mark, { hidden: time === null }).style.left = place(Math.min(Math.max(time, past.from), past.until));
}

/** @param {?[number, number]} times */
export function markDrag(times) {
  const [from, until] = times ?? [past.from, past.from];
  for (const plot of plots) Object.assign(plot.dragged.style, { left: place(from), width: place(past.from + until - from) });
}

/** @param {number} x in the window */
export function timeAt(x) {
  const { left, width } = plots[0].chart.over.getBoundingClientRect();
  return past.from + Math.min(Math.max((x - left) / width, 0), 1) * (past.until - past.from);
}

new ResizeObserver(() => requestAnimationFrame(() => {
  const width = byId('plots').clientWidth;
  for (const { chart } of plots) if (width && width !== chart.width) chart.setSize({ width, height: chart.height });
})).observe(byId('plots'));
matchMedia('(prefers-color-scheme: dark)').addEventListener('change', () => past && draw(past));
