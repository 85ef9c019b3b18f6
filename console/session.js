// The token. It is kept for this tab alone and sent as a header, so no other site can make the browser use it.

const KEY = "hss-fe-token";

export const token = () => sessionStorage.getItem(KEY);

/** @param {string} value */
export const signIn = (value) => sessionStorage.setItem(KEY, value);

export const signOut = () => sessionStorage.removeItem(KEY);

/** Takes the token of a sign-in link, and removes it from the address bar. Says whether there was one. */
export function takeTokenFromLink() {
  const linked = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!linked) return false;
  signIn(linked);
  history.replaceState(null, "", location.pathname);
  return true;
}
