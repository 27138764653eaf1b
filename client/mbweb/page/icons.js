// Line icons, each one path on a grid of 16 by 16.

const RING = 'M8 1.75a6.25 6.25 0 1 0 0 12.5 6.25 6.25 0 0 0 0-12.5Z';
const EYE = 'M1.5 8Q4 3.5 8 3.5T14.5 8Q12 12.5 8 12.5T1.5 8Z';

const PATHS = {
  add: 'M8 3v10M3 8h10',
  alert: 'M8 2 14.5 13.5h-13ZM8 6.5v3M8 11.5v.01',
  arrow: 'M3 8h10M9.5 4.5 13 8l-3.5 3.5',
  check: `${RING}M5.25 8.25l2 2 3.5-4`,
  chevron: 'M6 4l4 4-4 4',
  clock: `${RING}M8 4.5V8l2.5 1.5`,
  close: 'M4 4l8 8M12 4l-8 8',
  columns: 'M2 3h12v10H2ZM8 3v10',
  down: 'M4 6l4 4 4-4',
  draft: 'M3.5 2h6l3 3v9h-9ZM9.5 2v3h3M6 8.5h4M6 11h4',
  edit: 'M2.5 13.5l.75-3L11 2.75 13.25 5 5.5 12.75ZM9.5 4.25l2.25 2.25',
  hide: `${EYE}M2.5 2.5l11 11`,
  info: `${RING}M8 7.5V11M8 5v.01`,
  layers: 'M8 2l6 3.5L8 9 2 5.5ZM2 9.5 8 13l6-3.5',
  link: 'M6.5 9.5l3-3M7 4.5l1-1a3.2 3.2 0 0 1 4.5 4.5l-1 1M9 11.5l-1 1A3.2 3.2 0 0 1 3.5 8l1-1',
  lock: 'M3.5 7h9v6.5h-9ZM5.5 7V5a2.5 2.5 0 0 1 5 0v2',
  menu: 'M2.5 4h11M2.5 8h11M2.5 12h11',
  program: 'M2 3h12v10H2ZM4.75 6.25 6.75 8l-2 1.75M8.5 10h2.75',
  pulse: 'M1.5 8h3l2-5 3 10 2-5h3',
  reveal: `${EYE}M8 6.25a1.75 1.75 0 1 0 0 3.5 1.75 1.75 0 0 0 0-3.5Z`,
  search: 'M7 2.5a4.5 4.5 0 1 0 0 9 4.5 4.5 0 0 0 0-9ZM10.5 10.5l3 3',
  theme: `${RING}M8 1.75v12.5M8 5h5.25M8 8h6M8 11h5.25`,
  trash: 'M2.5 4.5h11M6 4.5v-2h4v2M4 4.5l.5 9h7l.5-9',
  tree: 'M2.5 3H9M4.5 3v8a2 2 0 0 0 2 2h7M4.5 6a2 2 0 0 0 2 2h7',
  undo: 'M5.5 3 2.5 6l3 3M2.5 6H10a3.5 3.5 0 0 1 0 7H7',
  up: 'M4 10l4-4 4 4',
};

/** @typedef {keyof typeof PATHS} IconName */

/** @param {IconName} name */
export function icon(name) {
  const svg = document.createElementNS('http://www.w3.org/2000/svg', 'svg');
  const path = document.createElementNS('http://www.w3.org/2000/svg', 'path');
  svg.setAttribute('viewBox', '0 0 16 16');
  svg.setAttribute('aria-hidden', 'true');
  svg.classList.add('icon');
  path.setAttribute('d', PATHS[name]);
  svg.append(path);
  return svg;
}
