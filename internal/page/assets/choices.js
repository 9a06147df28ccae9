// The reader's choices are kept in the address, as in #link=eth1&span=3600, so a reload keeps them.

/** @typedef {'link' | 'span' | 'until' | 'find' | 'sort' | 'node' | 'subscriber'} Choice */

const current = () => new URLSearchParams(location.hash.slice(1));

/** @type {(name: Choice) => string} */
export const chosen = name => current().get(name) ?? '';

/**
 * @param {Partial<Record<Choice, string | number>>} changes of which an empty one is removed
 * @param {boolean} [isStep] whether the browser's Back undoes it
 */
export function choose(changes, isStep) {
  const choices = current();
  for (const [name, value] of Object.entries(changes)) {
    if (value) choices.set(name, value);
    else choices.delete(name);
  }
  if (String(choices) === String(current())) return;
  history[isStep ? 'pushState' : 'replaceState'](null, '', `#${choices}`);
  dispatchEvent(new Event('hashchange'));
}
