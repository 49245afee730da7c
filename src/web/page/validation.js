// The constraints on a version and its components, each with its proof or what is missing, and where it came from.

import { address, ask, badge, faint, html, ref, run, selector } from './dom.js';

/** @typedef {import('./dom.js').Named} Named */
/** @typedef {{rule: string, members: Named[], proved: boolean, waiver: {by: string, reason: string} | null, steps: string[]}} Verdict */

/** @param {Verdict} verdict @returns {HTMLElement} */
function card({ rule, members, proved, waiver, steps }) {
  const link = (/** @type {Named} */ member) =>
    html('a', { href: address({ path: member.path, version: selector(member) }) }, `${member.path}@${selector(member)}`);
  const standing = proved ? badge('proved') : waiver ? badge('waived') : badge('not proved', 'unproven');
  return html('div', { class: 'card' },
    standing, ' ', html('strong', {}, rule), ' over ', ...members.flatMap((member, at) => [at > 0 && ' and ', link(member)]),
    html('ul', {}, waiver && html('li', {}, `Waived by ${waiver.by}: ${waiver.reason}`), ...steps.map((step) => html('li', {}, step))));
}

/** @param {import('./history.js').Version} shown @returns {Promise<import('./dom.js').Child[]>} */
export async function validation({ path, name }) {
  /** @type {{name: string | null}[]} */
  const bound = await ask('ls', ref(path)).catch(() => []);
  // By its number, a version has the components that it was saved with. The one in use is judged as it is used.
  const judged = bound[0]?.name === name ? ref(path) : ref(path, name);
  /** @type {[{constraints: Verdict[]}, import('./dom.js').Reply]} */
  const [{ constraints }, origin] = await Promise.all([ask('validate', judged), run('provenance', ref(path, name))]);
  return [
    html('h2', {}, 'Equivalences and constraints'),
    ...constraints.toSorted((a, b) => Number(a.proved) - Number(b.proved)).map(card),
    !constraints.length && faint('None applies to it or to its components. `cadfs check --init` or `cadfs equiv add` makes some.'),
    html('h2', {}, 'Provenance'),
    html('pre', {}, origin.output + origin.error),
  ];
}
