// A layout's overlay, with pan, zoom and a switch for each layer.

import { address, choice, faint, fill, here, html, run, svg } from './dom.js';

/** The layers that are switched off. A board's drawing aids start so. @type {Set<string>} */
const hidden = new Set(['F.Fab', 'B.Fab', 'F.CrtYd', 'B.CrtYd', 'F.Mask', 'B.Mask', 'F.Paste', 'B.Paste']);
/** The last picture with its question, so that a redrawing of the page keeps the place. */
let last = { words: '', text: '', picture: /** @type {SVGSVGElement | undefined} */ (undefined), whole: '' };

/** @param {SVGSVGElement} picture @param {number} x @param {number} y @returns {DOMPoint} */
const within = (picture, x, y) => new DOMPoint(x, y).matrixTransform(picture.getScreenCTM()?.inverse());

/** @param {SVGSVGElement} picture @param {number} factor @param {{x: number, y: number}} [about] */
function zoom(picture, factor, about) {
  const box = picture.viewBox.baseVal;
  const { x, y } = about ?? { x: box.x + box.width / 2, y: box.y + box.height / 2 };
  picture.setAttribute('viewBox', [x - (x - box.x) * factor, y - (y - box.y) * factor, box.width * factor, box.height * factor].join(' '));
}

/** @param {SVGSVGElement} picture @param {number} across @param {number} down */
function pan(picture, across, down) {
  const { x, y, width, height } = picture.viewBox.baseVal;
  picture.setAttribute('viewBox', [x + across, y + down, width, height].join(' '));
}

/** It takes its picture only once it is shown. Until then the frame that it replaces has it, and it may never be shown. */
class Frame extends HTMLElement {
  /** @type {SVGSVGElement[]} */
  contents = [];

  connectedCallback() {
    this.replaceChildren(...this.contents);
  }
}
customElements.define('overlay-frame', Frame);

/** @param {SVGSVGElement} picture @returns {HTMLElement} */
function frame(picture) {
  const attributes = { id: 'picture', class: 'picture', tabindex: 0, role: 'img', 'aria-label': 'The overlay. Arrows pan; plus and minus zoom.' };
  const element = fill(new Frame(), attributes, []);
  element.contents = [picture];
  element.addEventListener('wheel', (event) => {
    event.preventDefault();
    zoom(picture, event.deltaY > 0 ? 1.25 : 0.8, within(picture, event.clientX, event.clientY));
  });
  element.addEventListener('pointerdown', (event) => element.setPointerCapture(event.pointerId));
  element.addEventListener('pointermove', ({ buttons, movementX, movementY }) => {
    const scale = picture.getScreenCTM()?.a ?? 1;
    if (buttons) pan(picture, -movementX / scale, -movementY / scale);
  });
  element.addEventListener('keydown', (event) => {
    const step = picture.viewBox.baseVal.width / 8;
    const move = { ArrowLeft: [-step, 0], ArrowRight: [step, 0], ArrowUp: [0, -step], ArrowDown: [0, step] }[event.key];
    const factor = { '+': 0.8, '=': 0.8, '-': 1.25 }[event.key];
    if (move) pan(picture, move[0], move[1]);
    if (factor) zoom(picture, factor);
    if (move || factor) event.preventDefault();
  });
  return element;
}

/** @param {SVGSVGElement} picture @returns {HTMLElement} */
function switches(picture) {
  const layers = Map.groupBy(picture.querySelectorAll('path'), (path) => path.dataset.layer ?? '');
  const option = (/** @type {[string, SVGPathElement[]]} */ [name, paths]) => {
    const apply = () => paths.forEach((path) => path.classList.toggle('off', hidden.has(name)));
    const swatch = svg('svg', { width: 10, height: 10 }, svg('rect', { width: 10, height: 10, fill: paths[0].getAttribute('color') ?? '' }));
    const differs = paths.some((path) => !path.classList.contains('same'));
    apply();
    const change = () => (hidden.delete(name) || hidden.add(name)) && apply();
    return html('label', {}, html('input', { id: `layer-${name}`, type: 'checkbox', checked: !hidden.has(name), change }), swatch, name,
      differs && html('span', { class: 'changed', title: 'This layer differs' }, '●'));
  };
  return html('div', { class: 'layers' }, html('p', { class: 'removed' }, '■ removed'), html('p', { class: 'added' }, '■ added'),
    ...[...layers].sort(([a], [b]) => a.localeCompare(b, undefined, { numeric: true })).map(option));
}

/** What is in sight, in the design's own units. @param {SVGSVGElement} picture @returns {string} */
function sight(picture) {
  const [scaleX, scaleY, shiftX, shiftY] = (picture.dataset.projection ?? '').split(' ').map(Number);
  const { left, top, right, bottom } = picture.getBoundingClientRect();
  const corners = [within(picture, left, top), within(picture, right, bottom)];
  return corners.flatMap(({ x, y }) => [(x - shiftX) / scaleX, (y - shiftY) / scaleY]).map((length) => length.toFixed(3)).join(',');
}

/** @param {string[]} pair @returns {Promise<import('./dom.js').Child[]>} */
export async function overlay(pair) {
  const options = ['cell', 'window'].filter((name) => here().has(name)).map((name) => `--${name}=${here().get(name)}`);
  const { ok, output, error } = await run('diff', '--svg=-', ...options, ...pair);
  if (!ok) return [faint(error.replace(/^cadfs: /, ''))];
  const words = String([...options, ...pair]);
  if (last.words !== words || last.text !== output || !last.picture) {
    const parsed = new DOMParser().parseFromString(output, 'image/svg+xml').querySelector('svg') ?? undefined;
    last = { words, text: output, picture: parsed, whole: parsed?.getAttribute('viewBox') ?? '' };
  }
  const { picture, whole } = last;
  if (!picture) return [faint('It cannot be drawn.')];
  const [note, cells] = ['desc', 'metadata'].map((tag) => picture.querySelector(tag)?.textContent ?? '');
  const go = (/** @type {Record<string, string>} */ changes) => (location.hash = address(changes));
  const button = (/** @type {string} */ id, /** @type {string} */ text, /** @type {() => unknown} */ click) => html('button', { id, click }, text);
  const names = /\.mag/i.test(pair[0]) ? [] : cells.split('\n').filter(Boolean);
  return [
    html('div', { class: 'row' },
      button('in', 'Zoom in', () => zoom(picture, 0.5)), button('out', 'Zoom out', () => zoom(picture, 2)),
      button('fit', 'Fit', () => (here().has('window') ? go({ window: '' }) : picture.setAttribute('viewBox', whole))),
      note && button('detail', 'Redraw this part in detail', () => go({ window: sight(picture) })),
      names.length > 1 && choice('cell', names, here().get('cell') ?? names[0], (cell) => go({ cell, window: '' }))),
    html('div', { class: 'overlay' }, frame(picture), switches(picture)),
    note && faint(note),
  ];
}
