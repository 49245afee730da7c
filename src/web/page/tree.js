// The tree of files, opened down to the chosen one, and a directory's own page.

import { address, ask, badge, faint, html, ref, table } from './dom.js';
import { attributes } from './history.js';

/**
 * @typedef {{path: string, directory?: boolean, name?: string | null, state?: string | null, stale?: boolean, unproved?: string[],
 *   locked_by?: string | null}} Entry
 */

const MOST = 300;

/** @param {Entry} entry @returns {import('./dom.js').Child[]} */
const marks = ({ stale, unproved, locked_by, state }) =>
  [stale && badge('stale'), !!unproved?.length && badge('not proved', 'unproven'), locked_by && badge('locked'), state && badge(state)];

/** @param {Entry} entry @param {string} text @param {string} chosen @returns {HTMLElement} */
function link(entry, text, chosen) {
  const { path, directory } = entry;
  const isOpen = directory && `${chosen}/`.startsWith(`${path}/`);
  const to = isOpen && chosen === path ? path.replace(/\/?[^/]*$/, '') : path;
  return html('a', { id: `file-${path}`, href: address({ path: to }), title: path, 'aria-current': path === chosen && 'page' },
    html('span', { class: 'name' }, directory && (isOpen ? '▾ ' : '▸ '), text), ...marks(entry));
}

/** @param {string} dir @param {string} chosen @returns {Promise<HTMLElement>} */
async function level(dir, chosen) {
  /** @type {Entry[]} */
  const entries = await ask('ls', ref(dir), '-n', String(MOST + 1));
  const item = async (/** @type {Entry} */ entry) =>
    html('li', {}, link(entry, entry.path.replace(/^.*\//s, ''), chosen),
      entry.directory && `${chosen}/`.startsWith(`${entry.path}/`) && (await level(entry.path, chosen)));
  const items = await Promise.all(entries.slice(0, MOST).map(item));
  return html('ul', {}, ...items, entries.length > MOST && html('li', { class: 'faint' }, 'There are more; search for them.'));
}

/** @param {string} chosen @param {string} search @returns {Promise<HTMLElement[]>} */
export async function tree(chosen, search) {
  if (!search) return [await level('', chosen)];
  /** @type {Entry[]} */
  const found = await ask('ls', `--search=${search}`, '-n', String(MOST));
  return [found.length ? html('ul', {}, ...found.map((entry) => html('li', {}, link(entry, entry.path, chosen)))) : faint('No name has that in it.')];
}

/** @param {string} path @returns {Promise<import('./dom.js').Child[]>} */
export async function directory(path) {
  /** @type {Entry[]} */
  const entries = await ask('ls', ref(path), '-n', String(MOST));
  const row = (/** @type {Entry} */ entry) => [
    html('a', { href: address({ path: entry.path }) }, entry.path.replace(/^.*\//s, ''), entry.directory && '/'),
    entry.name,
    html('span', {}, ...marks(entry).reverse().flatMap((mark) => [mark, ' '])),
  ];
  return [
    html('h1', {}, path || 'The whole design'),
    entries.length ? table(['Name', 'Version', ''], entries.map(row)) : faint('Nothing has been saved here yet.'),
    ...(await attributes(ref(path))),
  ];
}
