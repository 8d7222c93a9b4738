// What holds for the representation of any resource.

/**
 * Notifications and answers can overtake each other.
 * @param {Record<string, any>} attributes
 * @param {Record<string, any> | undefined} held
 */
export function isEarlier(attributes, held) {
  // Either can step back alone: lt with the CSE's clock, and st when ACME loses an update.
  return attributes.ri === held?.ri && attributes.lt < held?.lt && attributes.st <= held?.st;
}

/**
 * Takes apart a resource that was retrieved with its children.
 * @param {Record<string, any> | undefined} members
 */
export function splitChildren(members) {
  /** @type {Record<string, any>} */
  const own = {};
  /** @type {{type: string, attributes: Record<string, any>}[]} */
  const children = [];
  for (const [key, value] of Object.entries(members ?? {})) {
    if (!key.includes(":")) own[key] = value;
    else for (const attributes of [value].flat()) children.push({ type: key, attributes });
  }
  return { own, children };
}
