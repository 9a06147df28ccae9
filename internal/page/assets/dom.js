// Changes to the page that leave alone what has not changed, which keeps a
// selection and spares a screen reader.

/** @type {(id: string) => HTMLElement} */
export const byId = id => document.getElementById(id);

/**
 * Makes an element. Strings become text, never markup.
 * @type {(tag: string, className: string, ...children: (string | Node)[]) => HTMLElement}
 */
export function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

/** @type {(heading: (string | Node)[], ...cells: string[]) => HTMLElement} */
export const tableRow = (heading, ...cells) =>
  element('tr', '', Object.assign(element('th', '', ...heading), { scope: 'row' }), ...cells.map(cell => element('td', '', cell)));

/**
 * A name that can be pressed. bdi keeps its direction marks from turning what follows it.
 * @type {(name: string, value: string) => HTMLElement}
 */
export const nameButton = (name, value) => Object.assign(element('button', 'name', element('bdi', '', name)), { type: 'button', value });

/** @type {(id: string, text: string) => void} */
export function say(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

/** @type {(parent: HTMLElement, children: HTMLElement[]) => void} */
export function fill(parent, children) {
  if (parent.textContent !== children.map(child => child.textContent).join('')) parent.replaceChildren(...children);
}

/**
 * Fills a table whose headings have buttons. It keeps those that stay, as one may be half pressed or have the focus.
 * @type {(body: HTMLElement, rows: HTMLElement[]) => void}
 */
export function fillRows(body, rows) {
  const focused = body.contains(document.activeElement) ? document.activeElement.value : null;
  rows.forEach((row, i) => {
    const old = body.children[i];
    if (!old) return body.append(row);
    [...row.children].forEach((cell, j) => cell.isEqualNode(old.children[j]) || old.children[j].replaceWith(cell));
  });
  while (body.children.length > rows.length) body.lastChild.remove();
  [...body.querySelectorAll('button')].find(button => button.value === focused)?.focus({ preventScroll: true });
}

/**
 * Fills a section's table, or else shows the paragraph that follows it.
 * @type {(id: string, rows: HTMLElement[]) => void}
 */
export function showTable(id, rows) {
  const table = byId(id).querySelector('table');
  fill(table.tBodies[0], rows);
  table.hidden = !rows.length;
  table.nextElementSibling.hidden = !table.hidden;
}

/**
 * A button that is aria-disabled does nothing, but unlike a disabled one keeps the focus.
 * @type {(id: string, act: (value: string) => void) => void}
 */
export function onPress(id, act) {
  byId(id).addEventListener('click', ({ target }) => {
    const button = target.closest('button');
    if (button && button.getAttribute('aria-disabled') !== 'true') act(button.value);
  });
}
