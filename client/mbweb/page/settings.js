// What is in force at a key: each value with its definition, and where it comes from.

import { ATTRIBUTE, MARK, asFailure, call, readRecord } from './api.js';
import { edits } from './edits.js';
import { isHidden, isReference } from './format.js';
import { fold, isWithin, lineageOf, same } from './paths.js';
import { loadSchema, may } from './session.js';

/**
 * @typedef {import('./api.js').Definition} Definition
 * @typedef {import('./api.js').ValueRecord} ValueRecord
 * @typedef {'own' | 'inherited' | 'default' | 'unset'} Source
 * @typedef {{name: string, source: Source, record: ?ValueRecord, definition: ?Definition}} Setting
 *
 * @typedef {object} Key
 * @property {string} path as the daemon spells it
 * @property {number} number the change number at which it was read
 * @property {?import('./api.js').KeyType} keyType
 * @property {?string} scope
 * @property {Map<string, Definition>} definitions all that could be set here, by name
 * @property {string[]} expected the names that its scope or its type lists
 * @property {Map<string, Setting>} settings by name
 * @property {import('./api.js').Problem[]} problems what it lacks, and references with no result
 */

/**
 * A key that is yet to be added has what it would inherit.
 * @param {string} path
 * @param {string} [at] a moment of the past
 */
async function fetchKey(path, at) {
  try {
    return await call('key', { path, at });
  } catch (error) {
    if (at || asFailure(error).code !== 'PATH_NOT_FOUND' || !edits.isAdded(path)) throw error;
    return call('new-key', { path });
  }
}

/**
 * A property that no key sets.
 * @param {Definition} definition
 * @returns {Setting}
 */
function unsetSetting(definition) {
  const record = definition.default && readRecord(definition.default);
  return { name: definition.name, source: record ? 'default' : 'unset', record, definition };
}

/** @param {string} path @param {string} [at] @returns {Promise<Key>} */
export async function loadKey(path, at) {
  const [reply, schema] = await Promise.all([fetchKey(path, at), loadSchema()]);
  const { number, problems } = reply;
  const records = reply.records.map(readRecord);
  const { scope, properties: scoped } = reply.scope;
  const typeName = records.find((one) => one.name === 'KeyType')?.value ??
    edits.find(path)?.key_type;
  const keyType = schema.keyTypes.get(fold(String(typeName))) ?? null;
  // Not by folded name, since a scope may have both http_proxy and HTTP_PROXY.
  const hiding = new Map(scoped.map((one) => [fold(one.name), one]));
  const global = [...schema.properties.values()].filter((one) => !hiding.has(fold(one.name)));
  const definitions = new Map([...global, ...scoped].map((one) => [one.name, one]));
  const expected = scope ? scoped.map((one) => one.name) : keyType?.properties ?? [];

  /** @type {Map<string, Setting>} */
  const settings = new Map();
  const edited = edits.all.filter((one) => !at && same(one.path, reply.path));
  for (const name of [...expected, ...edited.map((one) => one.property ?? '')]) {
    const definition = definitions.get(name);
    if (definition && (scope || definition.default || edits.find(reply.path, name))) {
      settings.set(name, unsetSetting(definition));
    }
  }
  for (const record of records) {
    settings.set(record.name, {
      name: record.name, record,
      definition: definitions.get(record.name) ?? hiding.get(fold(record.name)) ?? null,
      source: record.marks & MARK.inherited ? 'inherited' : 'own',
    });
  }
  return { path: reply.path, number, keyType, scope, definitions, expected, settings, problems };
}

/**
 * Also for a name that has no value at the key.
 * @param {Key} key
 * @param {string} name
 */
export function settingOf(key, name) {
  const definition = key.definitions.get(name);
  return key.settings.get(name) ?? (definition && unsetSetting(definition));
}

/**
 * The name that a typed one stands for. Its case counts only where that tells two apart.
 * @param {Key} key
 * @param {string} typed
 */
export function nameAt(key, typed) {
  const names = [...key.expected, ...key.settings.keys(), ...key.definitions.keys()];
  return names.find((name) => name === typed) ?? names.find((name) => same(name, typed));
}

/**
 * A value as a condition can name it, or undefined if the page does not know it.
 * @param {Setting} setting
 */
function knownValue({ record, definition }) {
  if (!record) return undefined;
  if (!isReference(record)) return isHidden(record) ? undefined : record.value;
  const isSecret = (definition?.attributes ?? 0) & ATTRIBUTE.secure;
  return isSecret ? undefined : record.reference ?? undefined;
}

/**
 * What an edit of this value rests on, so that the commit can tell whether it still holds.
 * @param {Key} key
 * @param {string} name
 * @returns {import('./edits.js').Basis}
 */
export function basisOf(key, name) {
  const setting = key.settings.get(name);
  return { old: setting?.source === 'own' ? knownValue(setting) : null, since: String(key.number) };
}

/**
 * The same for a value that is taken from this key: at the key that sets it, and at those between.
 * A condition on a whole key takes the right to write it.
 * @param {Key} key
 * @param {string} property
 */
export function sourcesOf(key, property) {
  const setting = key.settings.get(property);
  const origin = setting?.source === 'own' ? key.path : setting?.record?.origin;
  const isPassedOn = key.scope && (setting?.definition?.attributes ?? 0) & ATTRIBUTE.inherit;
  const top = origin ?? key.scope ?? key.path;
  return lineageOf(key.path)
    .filter((path) => path === key.path || path === origin || (isPassedOn && isWithin(path, top)))
    .map((path) => ({
      path, property, since: String(key.number),
      old: setting && path === origin ? knownValue(setting) : null,
    }))
    .filter(({ path, old }) => may(old === undefined ? 'write' : 'read', path));
}

export const byName = new Intl.Collator('en', { numeric: true }).compare;
