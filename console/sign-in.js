// The page that asks for a token.

import { element } from "./dom.js";
import { signIn } from "./session.js";
import { labelled, muted, notice } from "./widgets.js";

/** @param {boolean} wasRefused @param {() => void} proceed */
export function signInPage(wasRefused, proceed) {
  const input = element("input", { type: "password", required: true, autocomplete: "off", pattern: "\\s*[!-~]+\\s*" });
  const onsubmit = (/** @type {Event} */ event) => {
    event.preventDefault();
    signIn(input.value.trim());
    proceed();
  };
  return element(
    "form",
    { className: "card", onsubmit },
    element("h1", {}, "Sign in to hss-fe"),
    muted("Open the link that hss-fe printed when it started, or paste the content of a token file."),
    wasRefused && notice("bad", "That token was not accepted."),
    labelled("Token", input),
    element("button", { className: "primary" }, "Sign in"),
  );
}
