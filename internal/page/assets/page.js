// Asks the daemon each second, and shows what it says.
import { ask } from './ask.js';
import { choose, chosen } from './choices.js';
import { byId, element, fill, onPress, say, showTable, tableRow } from './dom.js';
import { counted, period, sentence, span } from './format.js';
import { showHistory } from './history.js';
import { showSubscribers } from './subscribers.js';
import { showSummary, showUnreachable } from './summary.js';

const interval = 1000; // milliseconds
const troubles = { bad: 'lagging badly', warn: 'lagging' };

/** When the figures were fetched, and their link's name. */
let shownAt = 0, shownName = '';
/** Counts the refreshes, so that a slow one does not undo a later choice. */
let refreshes = 0;

/** With no choice it is the link that needed a look when the page was opened. */
function linkToShow(links) {
  const named = name => links.find(link => link.name === name), at = level => links.find(link => link.summary.level === level);
  return named(chosen('link')) ?? named(shownName) ?? at('bad') ?? at('warn') ?? links[0];
}

/** Keeps the buttons while the links stay the same, as one may have the focus. */
function showLinks(links) {
  const group = byId('links');
  group.hidden = links.length < 2;
  if ([...group.children].map(button => button.value).join(' ') !== links.map(link => link.name).join(' ')) {
    group.replaceChildren(...links.map(({ name }) => Object.assign(element('button', ''), { type: 'button', value: name })));
  }
  links.forEach(({ name, summary }, i) => {
    const button = group.children[i], trouble = troubles[summary.level], label = trouble ? `${name}: ${trouble}` : name;
    if (button.textContent !== label) button.textContent = label;
    button.setAttribute('aria-pressed', String(name === shownName));
  });
}

function showWarnings({ state, warnings }) {
  // They explain that state's headline. Otherwise they must not push the devices off the first screen.
  const before = byId(state === 'passing' ? 'verdict' : 'now');
  if (before.nextElementSibling !== byId('warnings')) before.after(byId('warnings'));
  byId('warnings').hidden = byId('to-warnings').hidden = !warnings.length;
  say('to-warnings', counted(warnings.length, 'warning'));
  fill(byId('warnings').querySelector('ul'), warnings.map(({ code, message, fix }) =>
    element('li', '', element('code', '', code), sentence(message), element('p', 'quiet', `Fix: ${fix}.`))));
}

function showPassed(link) {
  byId('passed').hidden = !link;
  const passed = Object.entries(link?.passed ?? {}).filter(([, count]) => count > 0).sort((a, b) => b[1] - a[1]);
  showTable('passed', passed.map(([reason, count]) => tableRow([reason], count.toLocaleString('en'))));
}

async function refresh() {
  const turn = ++refreshes;
  const { body: status, at, error } = await ask('status.json').catch(error => ({ error }));
  if (turn !== refreshes) return;
  document.body.classList.toggle('stale', !status);
  if (!status) {
    const why = error.cause instanceof Response ? error.message : 'The daemon has stopped, or this device has lost the network.';
    return showUnreachable(shownAt ? `${why} The grey figures are from ${period(shownAt, shownAt, true)}.` : why);
  }
  const link = linkToShow(status.links);
  [shownAt, shownName] = [at, link?.name];
  showLinks(status.links);
  showSummary(status.state, link);
  showWarnings(status);
  showPassed(link);
  say('version', `${link ? `${link.name}, controller ${link.controller} · ` : ''}Version ${status.version}, up for ${span(status.uptime_seconds)} · `);
  await Promise.all([showHistory(link), showSubscribers(link)]);
}

onPress('links', link => choose({ link, node: '', subscriber: '' }));
onPress('to-warnings', () => byId('warnings').focus());
addEventListener('hashchange', refresh);

// A hidden tab costs the gateway nothing.
for (;;) {
  const next = new Promise(resolve => setTimeout(resolve, interval));
  if (!document.hidden) await refresh().catch(reportError);
  await next;
}
