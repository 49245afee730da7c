// Elements, addresses and commands. Text only ever becomes a text node, so no name or message can become markup.

/** @typedef {Node | string | false | null | undefined} Child */
/** @typedef {Record<string, string | number | boolean | undefined | ((event: Event) => unknown)>} Attributes */
/** @typedef {{path: string, database?: string, version: number | null}} Named */
/** @typedef {{ok: boolean, output: string, error: string}} Reply */

/** @template {Element} E @param {E} element @param {Attributes} attributes @param {Child[]} children @returns {E} */
export function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === 'function') element.addEventListener(name, value);
    else if (value !== false && value !== undefined) element.setAttribute(name, String(value));
  }
  for (const child of children) if (child) element.append(child);
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} T
 * @param {T} tag @param {Attributes} attributes @param {Child[]} children @returns {HTMLElementTagNameMap[T]}
 */
export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children @returns {SVGElement} */
export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);

/** @param {string} id @returns {HTMLElement} */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {string} text @param {string} kind @returns {HTMLElement} */
export const badge = (text, kind = text) => html('span', { class: `badge ${kind}` }, text);

/** @param {string} text @returns {HTMLElement} */
export const faint = (text) => html('p', { class: 'faint' }, text);

/** @param {string[]} headings @param {Child[][]} rows @returns {HTMLElement} */
export const table = (headings, rows) =>
  html('table', {},
    html('tr', {}, ...headings.map((heading) => html('th', {}, heading))),
    ...rows.map((cells) => html('tr', {}, ...cells.map((cell) => html('td', {}, cell)))));

/**
 * @param {string} id @param {string[]} options @param {string} chosen @param {(value: string) => unknown} [change]
 * @returns {HTMLSelectElement}
 */
export function choice(id, options, chosen, change) {
  const all = options.map((value) => html('option', { value, selected: value === chosen }, value));
  const select = html('select', { id, 'aria-label': id }, ...all);
  select.addEventListener('change', () => change?.(select.value));
  return select;
}

/** @returns {URLSearchParams} */
export const here = () => new URLSearchParams(location.hash.slice(1));

/** The present address with some parts changed. Another file keeps only the tab.
 * @param {Record<string, string>} changes @returns {string} */
export function address(changes) {
  const next = 'path' in changes ? new URLSearchParams({ tab: here().get('tab') ?? '' }) : here();
  for (const [name, value] of Object.entries(changes)) next.set(name, value);
  return `#${new URLSearchParams([...next].filter(([, value]) => value))}`;
}

/** @param {Named} named @returns {string} */
export const selector = ({ database, version }) =>
  version === null ? '' : `${database === 'private' ? '' : `${database}:`}${version}`;

/** A word for a command, which cannot be taken for an option.
 * @param {string} path @param {string} [version] @returns {string} */
export const ref = (path, version) => `./${path}${version ? `@${version}` : ''}`;

/** @param {string[]} words @returns {Promise<Reply>} */
export async function run(...words) {
  const response = await fetch('run', { method: 'POST', body: JSON.stringify(words) });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/** @template T @param {string[]} words @returns {Promise<T>} */
export async function ask(...words) {
  const { output, error } = await run(...words, '--json');
  if (!output) throw new Error(explanation(error));
  return JSON.parse(output);
}

/** A command that could not be started, or that crashed, has said so in plain text.
 * @param {string} failure @returns {string} */
function explanation(failure) {
  try {
    const { error, hint } = JSON.parse(failure);
    return hint ? `${error}\nHint: ${hint}` : error;
  } catch {
    return failure;
  }
}

/** @param {string} text @param {boolean} ok */
export function notify(text, ok) {
  const close = html('button', { id: 'close', click: () => byId('notice').replaceChildren() }, 'Close');
  byId('notice').className = ok ? '' : 'error';
  byId('notice').replaceChildren(html('pre', {}, text.replace(/^cadfs: /, '').trim()), close);
}

/** Gives a command that changes something, and shows what it said.
 * @param {string[]} words @returns {Promise<void>} */
export async function act(...words) {
  const { ok, output, error } = await run(...words);
  notify(output + error, ok);
  dispatchEvent(new Event('refresh'));
}
