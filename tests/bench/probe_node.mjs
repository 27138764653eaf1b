// Prints the seconds that a read takes through the package, and from a Map of the same.

import { follow } from 'metabased';

const PASSES = 2000;

const settings = await follow(process.argv[2]);
const map = new Map(settings);
const names = [...map.keys()];

// Each side has a function of its own, as a call site in a program sees one kind of object.
const sides = [
  () => names.reduce((sum, name) => sum + settings.get(name), 0),
  () => names.reduce((sum, name) => sum + map.get(name), 0),
];
const expected = sides[1]();

function time(side) {
  const began = performance.now();
  for (let pass = 0; pass < PASSES; pass++)
    if (side() !== expected) throw new Error('a read was wrong');
  return (performance.now() - began) / 1000 / PASSES / names.length;
}

const rounds = Array.from({ length: 20 }, () => sides.map(time));
console.log(JSON.stringify(sides.map((_, side) => Math.min(...rounds.map((each) => each[side])))));
