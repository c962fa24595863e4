// Asks the daemon, by JSON-RPC.

const TOKEN_KEY = "rift-kvd token";
const PATIENCE_MS = 15000;

/** The daemon wants a token, or another one. */
export class Forbidden extends Error {}

/** @param {string} token */
export function useToken(token) {
  sessionStorage.setItem(TOKEN_KEY, token);
}

export function hasToken() {
  return sessionStorage.getItem(TOKEN_KEY) !== null;
}

/**
 * @param {string} method
 * @param {object} [params]
 * @returns {Promise<any>} The result, as docs/api.md describes it.
 */
export async function call(method, params = {}) {
  const token = encodeToken(sessionStorage.getItem(TOKEN_KEY) ?? "");
  const response = await fetch("rpc", {
    method: "POST",
    headers: { "Content-Type": "application/json", "X-Consul-Token": token },
    body: JSON.stringify({ jsonrpc: "2.0", id: 1, method, params }),
    signal: AbortSignal.timeout(PATIENCE_MS),
  }).catch(() => {
    throw new Error("The daemon does not answer. What shows here may be out of date.");
  });
  if (!response.ok) {
    throw new (response.status === 403 ? Forbidden : Error)(await response.text());
  }
  const reply = await response.json();
  if (reply.error) {
    throw new Error(reply.error.message);
  }
  return reply.result;
}

/**
 * A header cannot hold every character, and no token has those that it cannot.
 * @param {string} token
 */
function encodeToken(token) {
  return token.replace(/[^!-~]/g, "?");
}

/**
 * The items of all pages of a result.
 * @param {string} method
 * @param {string} field
 * @returns {Promise<any[]>}
 */
export async function callForAll(method, field) {
  const pages = [await call(method, { limit: 10000 })];
  while (pages[pages.length - 1].next) {
    pages.push(await call(method, { limit: 10000, after: pages[pages.length - 1].next }));
  }
  return pages.flatMap((page) => page[field]);
}
