// The addresses of pages. They are in the fragment, so the server needs no route for them.

/**
 * @typedef {object} Visit
 * @property {URLSearchParams} query
 * @property {boolean} mayWrite
 * @property {AbortSignal} signal Aborted when the user leaves the page.
 */

/** @param {string} page @param {Record<string, string>} query */
export function address(page, query = {}) {
  const text = new URLSearchParams(query).toString();
  return text ? `#/${page}?${text}` : `#/${page}`;
}

export function currentAddress() {
  const [page, ...query] = location.hash.replace(/^#\/?/, "").split("?");
  return { page: page || "overview", query: new URLSearchParams(query.join("?")) };
}

let message = "";

/** Opens a page, which shows `news` once. @param {string} target @param {string} news */
export function go(target, news) {
  message = news;
  location.hash = target;
}

export function takeNews() {
  const news = message;
  message = "";
  return news;
}
