// The first screen. The daemon judges the link, and every figure here is of its summary's seconds.
import { byId, element, onPress, say, showTable, tableRow } from './dom.js';
import { delay, none, percent, rate } from './format.js';

// The signs, as paths in a square of 24.
const alert = 'M12 6.5v7M12 17.4v.1';
const signs = {
  good: 'M7 12.5l3.5 3.5 6.5-7.5', warn: alert, bad: alert, idle: 'M7.5 12h9',
  unknown: 'M9.2 9.3a2.8 2.8 0 1 1 4.3 2.4q-1.5.9-1.5 2M12 17.6v.1', cross: 'M8 8l8 8M16 8l-8 8', dots: 'M7 12h.1M12 12h.1M17 12h.1',
};

/** A state with a headline matters more than any link's summary. */
const states = {
  governing: { label: 'Governing', level: 'idle' },
  paused: { label: 'Paused', level: 'warn' },
  observing: { label: 'Observing', level: 'warn' },
  waiting: { label: 'Waiting', level: 'warn', sign: 'dots', headline: 'Waiting for the link', detail: 'The interface that leads to the modem is not there yet.' },
  stopping: { label: 'Stopping', level: 'idle', sign: 'dots', headline: 'headgate is stopping', detail: 'New connections pass through ungoverned.' },
  passing: { label: 'Passing', level: 'bad', headline: 'headgate is not working', detail: 'New connections pass through ungoverned. The warnings below say why, and what to do.' },
};

const fewDevices = 3;
let devices = [];

/** @param {{level: string, sign?: string, headline: string, detail: string}} verdict */
function showVerdict({ level, sign = level, headline, detail }) {
  byId('sign').firstChild.setAttribute('d', signs[sign]);
  Object.assign(byId('verdict').dataset, { level, sign });
  say('headline', headline);
  say('detail', detail.replace(/(\d) /g, '$1\u00a0'));
  document.title = `${headline} · headgate`;
}

/** @param {string} detail */
export function showUnreachable(detail) {
  byId('state').hidden = true;
  showVerdict({ level: 'bad', sign: 'cross', headline: 'Cannot reach headgate', detail });
}

function fullness({ full, throughput_bps: now, capacity_bps: capacity }) {
  // An upload that may overflow the modem shows no capacity.
  if (full) return capacity === null ? 'sent; link full' : 'full';
  return capacity === null ? 'capacity unknown' : `${percent(now / capacity)} of ${rate(capacity)}`;
}

function showTiles({ summary, subscribers }) {
  const names = subscribers ? ['↓ To subscribers', '↑ From subscribers', 'Mean delay'] : ['↓ Download', '↑ Upload', 'Added delay'];
  ['down', 'up', 'delay'].forEach((tile, i) => say(`${tile}-name`, names[i]));
  for (const way of ['down', 'up']) {
    say(`${way}-rate`, rate(summary[way].throughput_bps));
    say(`${way}-note`, subscribers ? 'in all' : fullness(summary[way]));
    byId(`${way}-note`).classList.toggle('full', summary[way].full);
  }
  const delays = [['↓', summary.down.queue_delay_ms], ['↑', summary.up.queue_delay_ms]].filter(([, ms]) => ms !== null);
  say('delay', summary.queue_delay_ms === null ? none : delay(summary.queue_delay_ms));
  byId('delay').dataset.level = summary.level;
  say('delay-note', delays.map(([arrow, ms]) => `${arrow}\u00a0${delay(ms)}`).join('\u2002') || (summary.level === 'idle' ? 'too little traffic' : 'not known'));
  say('share', summary.governed_share === null ? none : percent(summary.governed_share));
  say('share-note', summary.governed_share === null ? 'no traffic' : 'of the traffic');
}

function showDevices() {
  const isExpanded = byId('devices').classList.contains('expanded'), button = byId('all-devices');
  // bdi keeps a name's direction marks from turning what follows it.
  showTable('devices', (isExpanded ? devices : devices.slice(0, fewDevices)).map(({ name, addresses, down_bps, up_bps }) =>
    tableRow([element('bdi', '', name), element('div', 'quiet', addresses.filter(address => address !== name).join(', '))], rate(down_bps), rate(up_bps))));
  const isCut = devices.length > fewDevices || [...byId('devices').querySelectorAll('tbody th > *')].some(line => line.scrollWidth > line.clientWidth);
  button.hidden = !(isCut || isExpanded || button === document.activeElement);
  button.setAttribute('aria-expanded', String(isExpanded));
  say('all-devices', isExpanded ? 'Show less' : 'Show all');
}

/**
 * @param {string} state the daemon's
 * @param link as /status.json gives it, if there is one
 */
export function showSummary(state, link) {
  const own = states[state];
  showVerdict(own.headline ? own : link?.summary ?? states.waiting);
  Object.assign(byId('state'), { hidden: false, textContent: own.label }).dataset.level = own.level;
  byId('tiles').hidden = !link;
  byId('devices').hidden = !link || Boolean(link.subscribers);
  if (!link) return;
  showTiles(link);
  // A small upload may cause more delay than a large download, so the device that the summary names is first.
  const isNamed = device => Number(device.name === link.summary.device);
  devices = [...link.devices].sort((a, b) => isNamed(b) - isNamed(a));
  showDevices();
}

onPress('all-devices', () => {
  byId('devices').classList.toggle('expanded');
  showDevices();
});
