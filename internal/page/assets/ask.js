// Requests to the daemon.

const patience = 4000; // milliseconds

/**
 * Fails with the Response as its cause if the daemon refuses.
 * @param {string} route
 * @param {Record<string, string>} [query]
 * @returns {Promise<{body: object, at: number}>} at is in Unix seconds, by this device's clock
 */
export async function ask(route, query = {}) {
  // A relative address would inherit a password in the page's own, which fetch refuses.
  const address = new URL(route, location.origin + location.pathname);
  address.search = new URLSearchParams(query);
  const answer = await fetch(address, { signal: AbortSignal.timeout(patience) });
  if (!answer.ok) throw new Error(`The daemon answers “${answer.status} ${answer.statusText}”. Reload the page.`, { cause: answer });
  return { at: Date.now() / 1000, body: await answer.json() };
}
