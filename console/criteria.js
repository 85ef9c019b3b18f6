// Puts an InitialFilterCriteria element (TS 29.328 annex D) into words.

const SESSION_CASES = [
  "originating",
  "terminating, registered",
  "terminating, unregistered",
  "originating, unregistered",
  "originating, diverted",
];
const REGISTRATION_TYPES = ["initial registration", "re-registration", "de-registration"];

/** @param {Element} parent @param {string} name */
const all = (parent, name) => [...parent.getElementsByTagNameNS("*", name)];

/** @param {Element} parent @param {string} name */
const text = (parent, name) => all(parent, name).at(0)?.textContent?.trim();

/** @param {string | undefined} value */
const isTrue = (value) => value === "1" || value === "true";

/** @param {Element} trigger */
function condition(trigger) {
  const content = text(trigger, "Content");
  const matching = content ? `matches ${content}` : "is present";
  const types = all(trigger, "RegistrationType").map((type) => REGISTRATION_TYPES[Number(type.textContent)]);
  const method = text(trigger, "Method");
  const sessionCase = text(trigger, "SessionCase");
  if (method) return `method is ${method}${types.length > 0 ? ` (${types.join(" or ")})` : ""}`;
  if (sessionCase) return `session is ${SESSION_CASES[Number(sessionCase)] ?? sessionCase}`;
  if (text(trigger, "Header")) return `header ${text(trigger, "Header")} ${matching}`;
  if (text(trigger, "Line")) return `SDP line ${text(trigger, "Line")} ${matching}`;
  return `Request-URI matches ${text(trigger, "RequestURI") ?? ""}`;
}

/** @param {Element} criteria */
function triggerPoint(criteria) {
  /** @type {Map<number, string[]>} */
  const groups = new Map();
  for (const trigger of all(criteria, "SPT")) {
    const words = isTrue(text(trigger, "ConditionNegated")) ? `not (${condition(trigger)})` : condition(trigger);
    for (const group of all(trigger, "Group")) {
      const number = Number(group.textContent);
      groups.set(number, [...(groups.get(number) ?? []), words]);
    }
  }
  const isConjunctive = isTrue(text(criteria, "ConditionTypeCNF"));
  const clauses = [...groups.values()].map((group) => {
    const clause = group.join(isConjunctive ? " or " : " and ");
    return group.length > 1 && groups.size > 1 ? `(${clause})` : clause;
  });
  return clauses.join(isConjunctive ? " and " : " or ") || "always";
}

/** @param {XMLDocument} parsed */
export function describeCriteria(parsed) {
  const criteria = parsed.documentElement;
  const part = text(criteria, "ProfilePartIndicator");
  return {
    priority: Number(text(criteria, "Priority")),
    when: triggerPoint(criteria) + (part ? `, while ${part === "0" ? "registered" : "unregistered"}` : ""),
    server: text(criteria, "ServerName"),
    onFailure: text(criteria, "DefaultHandling") === "1" ? "end the session" : "continue",
  };
}
