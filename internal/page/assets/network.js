// The tree of sites and sectors. The daemon chooses the part that is shown.
import { choose } from './choices.js';
import { byId, element, fill, fillRows, nameButton, onPress, say } from './dom.js';
import { delay, none, rate, use } from './format.js';

/** @type {(of: {down: object, up: object}, show: (way: object) => string) => HTMLElement} */
export const bothWays = ({ down, up }, show) => element('td', '', element('div', '', `↓\u00a0${show(down)}`), element('div', '', `↑\u00a0${show(up)}`));

function row(node, indent) {
  const full = [node.down.full && 'download', node.up.full && 'upload'].filter(Boolean).join(' and ');
  const notes = [
    full && element('span', 'full', `${full} full`),
    node.nodes_beneath > 0 && element('span', '', `${node.nodes_beneath.toLocaleString('en')} beneath`),
    node.full_beneath > 0 && element('span', 'full', `${node.full_beneath} full beneath`),
  ].filter(Boolean);
  const heading = Object.assign(element('th', '', nameButton(node.name, node.name), element('div', 'quiet notes', ...notes)), { scope: 'row' });
  heading.style.setProperty('--depth', indent);
  return element('tr', '', heading,
    bothWays(node, use),
    bothWays(node, way => way.ceiling_bps === null ? none : rate(way.ceiling_bps)),
    bothWays(node, way => way.queue_delay_ms === null ? none : delay(way.queue_delay_ms)),
    element('td', 'quiet', element('div', '', `${node.busy.toLocaleString('en')} busy`), element('div', '', `${node.listed.toLocaleString('en')} in the list`)));
}

/** @param network as /subscribers.json gives it, or null */
export function showNetwork(network, { find, node }) {
  byId('network').hidden = !network || Boolean(find) && !network.found;
  if (byId('network').hidden) return;
  const { path, found, nodes } = network, matching = find ? ` matching “${find}”` : '';
  const count = nodes.length < found ? `${nodes.length} of ${found.toLocaleString('en')}` : find && String(found);
  say('node-count', node && !path.length ? `“${node}” is not in the network.` : `${count}${matching}`);
  fill(byId('path'), node ? [nameButton('Whole network', ''), ...path.map(name => nameButton(name, name))].map(button => element('span', '', button)) : []);
  fillRows(byId('nodes'), nodes.map(one => row(one, find ? 0 : one.depth - nodes[0].depth)));
}

for (const id of ['nodes', 'path']) {
  onPress(id, node => {
    choose({ node, find: '', subscriber: '', span: 0, until: 0 }, true);
    byId('path').focus({ preventScroll: true });
  });
}
