// Figures as people read them.

export const none = '–';

/** @param {number} value */
export const digits = value => String(Number(value.toPrecision(3)));

/**
 * The unit in which a rate has at most three digits.
 * @param {number} bits per second
 * @returns {{size: number, name: string}}
 */
export function rateUnit(bits) {
  if (bits >= 999.5e6) return { size: 1e9, name: 'Gbit/s' };
  return bits >= 999.5e3 ? { size: 1e6, name: 'Mbit/s' } : { size: 1e3, name: 'kbit/s' };
}

/** @param {number} bits per second */
export function rate(bits) {
  const { size, name } = rateUnit(bits);
  return `${bits < 1e3 ? Math.round(bits / 100) / 10 : digits(bits / size)}\u00a0${name}`;
}

/** @type {(way: {throughput_bps: number, estimated_rate_bps: ?number}) => string} */
export function use({ throughput_bps: now, estimated_rate_bps: line }) {
  // One unit for both fits a phone.
  return line === null ? rate(now) : `${digits(Number((now / rateUnit(line).size).toFixed(2)))} of ${rate(line)}`;
}

/** @param {number} ms */
export const delay = ms => `${ms < 9.95 ? ms.toFixed(1) : Math.round(ms)}\u00a0ms`;

/** @param {number} share from 0 to 1 */
export const percent = share => `${Math.round(100 * share)}%`;

/** @type {(count: number, noun: string) => string} */
export const counted = (count, noun) => `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;

/** @param {number} seconds */
export function span(seconds) {
  for (const [size, name] of [[86400, 'day'], [3600, 'hour'], [60, 'minute']]) {
    if (seconds >= 2 * size) return counted(Math.floor(seconds / size), name);
  }
  return counted(Math.floor(seconds), 'second');
}

/** @type {(seconds: number, exact: boolean) => string} */
export const clock = (seconds, exact) => new Date(1000 * seconds).toTimeString().slice(0, exact ? 8 : 5);

/** @param {number} seconds */
export const day = seconds => new Date(1000 * seconds).toLocaleDateString('en-GB', { day: 'numeric', month: 'short' });

/**
 * Names the day unless it is today, and the second day only if it differs.
 * @type {(from: number, until: number, exact: boolean) => string}
 */
export function period(from, until, exact) {
  const moment = (time, knownDay) => `${day(time) === knownDay ? '' : `${day(time)}, `}${clock(time, exact)}`;
  const start = moment(from, day(Date.now() / 1000));
  return until - from < 2 || start === moment(until, day(Date.now() / 1000)) ? start : `${start} to ${moment(until, day(from))}`;
}

/** @param {number} share from 0 to 1 */
export const loss = share => `${(100 * share).toFixed(1)}%`;

/** @param {string} text */
export const sentence = text => `${text.charAt(0).toUpperCase()}${text.slice(1)}.`;
