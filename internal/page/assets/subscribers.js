// The table of a provider's subscribers. The daemon searches, sorts and cuts it.
import { ask } from './ask.js';
import { choose, chosen } from './choices.js';
import { byId, element, fillRows, nameButton, onPress, say } from './dom.js';
import { counted, delay, loss, none, rate, span, use } from './format.js';
import { bothWays, showNetwork } from './network.js';

/**
 * @typedef {{throughput_bps: number, estimated_rate_bps: ?number, ceiling_bps: ?number, queue_delay_ms: ?number, loss: ?number}} Way
 * @typedef {{name: string, id: string, parent: string, prefixes: string[], idle_seconds: ?number, connections: number, down: Way, up: Way}} Subscriber
 * @typedef {{link: string, find: string, node: string, sort: string, top: number}} Query
 */

// The last of tops is the most that the daemon gives.
const tops = [20, 100, 500], mostPrefixes = 4, orders = ['delay', 'rate', 'loss'];
const typingPause = 150; // milliseconds

const section = byId('subscribers'), table = section.querySelector('table');
/** @type {Query} */
const query = { link: '', find: '', node: '', sort: orders[0], top: tops[0] };
let shownQuery = '', requests = 0, typing = 0, hasMore = false;

/** @type {(prefix: string) => string} */
const shortPrefix = prefix => prefix.replace(prefix.includes(':') ? /\/128$/ : /\/32$/, '');

/** @param {Subscriber} subscriber */
function heading({ name, id, parent, prefixes, down, up }) {
  const others = prefixes.length > mostPrefixes ? ` and ${prefixes.length - mostPrefixes} more` : '';
  const addresses = prefixes.slice(0, mostPrefixes).map(shortPrefix).join(', ') + others;
  const plan = [down, up].map(way => way.ceiling_bps ? rate(way.ceiling_bps) : none).join(' / ');
  const notes = [name && addresses, id && id !== name && `ID ${id}`, parent && `on ${parent}`, (down.ceiling_bps || up.ceiling_bps) && `plan ${plan}`].filter(Boolean);
  const cell = element('th', '', nameButton(name || addresses, prefixes[0]), element('div', 'quiet notes', ...notes.map(note => element('bdi', '', note))));
  return Object.assign(cell, { scope: 'row' });
}

/** @param {Subscriber} subscriber */
function row(subscriber) {
  const both = show => bothWays(subscriber, show);
  const idle = subscriber.idle_seconds;
  const activity = idle === null ? 'no recent traffic' : idle < 2 ? 'busy' : `idle for ${span(idle)}`;
  return element('tr', '', heading(subscriber),
    both(use),
    both(way => way.queue_delay_ms === null ? none : delay(way.queue_delay_ms)),
    both(way => way.loss === null ? none : loss(way.loss)),
    element('td', 'quiet', element('div', '', counted(subscriber.connections, 'connection')), element('div', '', activity)));
}

/** @type {(found: number, shown: number) => string} */
function caption(found, shown) {
  const matching = (query.find ? ` matching “${query.find}”` : '') + (query.node ? ` beneath ${query.node}` : '');
  if (!found) return matching ? `No subscriber${matching}.` : 'No subscriber has had traffic lately.';
  return `${shown < found ? `${shown} of ` : ''}${counted(found, 'subscriber')}${matching}${found > 1 ? `, highest ${query.sort} first` : ''}.`;
}

async function refresh() {
  const turn = ++requests, asked = JSON.stringify(query);
  const answer = await ask('subscribers.json', query).catch(() => null);
  if (turn !== requests) return;
  table.classList.toggle('stale', !answer);
  if (!answer) return say('matches', 'The daemon does not answer. These rows are old.');
  // Rows stand still while some of their text is selected, so that it can be copied.
  if (asked === shownQuery && !getSelection().isCollapsed && table.contains(getSelection().anchorNode)) return;
  const { found, list, network } = answer.body;
  // A screen reader hears the answer to a search, not each change in the count.
  byId('matches').ariaLive = asked === shownQuery ? 'off' : 'polite';
  shownQuery = asked;
  say('matches', caption(found, list.length));
  fillRows(table.tBodies[0], list.map(row));
  table.hidden = !list.length;
  // The button stays once all are shown, as it has the focus.
  hasMore = (list.length < found || network?.nodes.length < network?.found) && query.top < tops.at(-1);
  for (const [id, count] of [['more', found], ['more-nodes', network?.found ?? 0]]) {
    byId(id).hidden = count <= tops[0];
    say(id, hasMore ? 'Show more' : 'Show fewer');
  }
  showNetwork(network, query);
}

/** @param link as /status.json gives it, if there is one */
export async function showSubscribers(link) {
  section.hidden = byId('find').hidden = !link?.subscribers;
  if (section.hidden) return showNetwork(null, query);
  const { busy, active, listed } = link.subscribers;
  say('census', Object.entries({ busy, active, 'in the list': listed }).map(([name, count]) => `${count.toLocaleString('en')} ${name}`).join(' · '));
  if (query.link !== link.name) table.tBodies[0].replaceChildren();
  const find = chosen('find').slice(0, byId('find').maxLength), sort = orders.find(order => order === chosen('sort')) ?? orders[0];
  if (find !== query.find) {
    query.top = tops[0];
    if (!typing && byId('find').value.trim() !== find) byId('find').value = find;
  }
  Object.assign(query, { link: link.name, find, node: chosen('node'), sort });
  for (const button of table.tHead.querySelectorAll('button')) button.parentElement.ariaSort = button.value === sort ? 'descending' : null;
  await refresh();
}

byId('find').addEventListener('input', ({ target }) => {
  clearTimeout(typing);
  typing = setTimeout(() => {
    typing = 0;
    // A caller may be anywhere in the network.
    choose({ find: target.value.trim(), node: '' });
  }, typingPause);
});
onPress('orders', sort => choose({ sort }));
onPress('lines', subscriber => {
  choose({ subscriber, span: 0, until: 0 }, true);
  byId('history').focus();
});
for (const id of ['more', 'more-nodes']) {
  onPress(id, () => {
    query.top = (hasMore && tops.find(top => top > query.top)) || tops[0];
    refresh();
  });
}
