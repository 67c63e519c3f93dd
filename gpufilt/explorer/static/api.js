// Requests to the server. A new request of one kind cancels the one before it.

const page = Math.random().toString(36).slice(2);
const waiting = new Map();

export const isWaiting = (route) => waiting.has(route);

export function cancel(route) {
  waiting.get(route)?.abort();
  waiting.delete(route);
}

/** The server's facts, with its `pictures`; or null if the request was cancelled. It throws the server's words. */
export async function ask(route, request = {}) {
  cancel(route);
  const controller = new AbortController();
  const {signal} = controller;
  waiting.set(route, controller);
  try {
    const response = await fetch(`api/${route}?page=${page}`, {method: "POST", body: JSON.stringify(request), signal});
    const body = await response.arrayBuffer();
    if (signal.aborted) return null;
    if (!response.ok) throw new Error(new TextDecoder().decode(body));
    return unpacked(body);
  } catch (error) {
    if (signal.aborted) return null;
    if (error instanceof TypeError) throw new Error("The explorer does not answer. Is gpufilt view still running?");
    throw error;
  } finally {
    if (waiting.get(route) === controller) waiting.delete(route);
  }
}

/** For each route that is at work for this page, its stage and the fraction of that which is done. */
export async function progress() {
  try {
    return await (await fetch(`api/progress?page=${page}`)).json();
  } catch {
    return {};  // the request that is being waited for will report the failure
  }
}

// The reverse of `packed` in server.py.
function unpacked(body) {
  const length = new DataView(body).getUint32(0, true);
  const facts = JSON.parse(new TextDecoder().decode(new Uint8Array(body, 4, length)));
  const {columns, rows} = facts;
  facts.pictures = [];
  for (let at = 4 + length; at < body.byteLength; at += 4 * columns.size * rows.size) {
    facts.pictures.push({values: new Float32Array(body, at, columns.size * rows.size), columns, rows});
  }
  return facts;
}
