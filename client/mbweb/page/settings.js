// What is in force at a key: each value with its definition, and where it comes from.

import { ATTRIBUTE, MARK, call, readRecord } from './api.js';
import { staging } from './staging.js';
import { isHidden } from './format.js';
import { fold, parentOf, same } from './paths.js';
import { loadSchema } from './session.js';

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
 */

/**
 * A key that is only staged has what it would inherit.
 * @param {string} path
 * @returns {Promise<Omit<import('./api.js').Replies['key'], 'records'> & {records: ValueRecord[]}>}
 */
async function fetchKey(path) {
  const added = staging.find(path);
  if (added?.kind !== 'add') {
    const reply = await call('key', { path });
    return { ...reply, records: reply.records.map(readRecord) };
  }
  const parent = await fetchKey(parentOf(path));
  const records = parent.records.filter((one) => one.attributes & ATTRIBUTE.inherit).map((one) =>
    ({ ...one, marks: one.marks | MARK.inherited, origin: one.origin ?? parent.path }));
  return { ...parent, path: added.path, records };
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

/** @param {string} path @returns {Promise<Key>} */
export async function loadKey(path) {
  const [reply, schema] = await Promise.all([fetchKey(path), loadSchema()]);
  const { number, records } = reply;
  const { scope, properties: scoped } = reply.scope;
  const typeName = records.find((one) => one.name === 'KeyType')?.value ??
    staging.find(path)?.key_type;
  const keyType = schema.keyTypes.get(fold(String(typeName))) ?? null;
  // Not by folded name, since a scope may have both http_proxy and HTTP_PROXY.
  const hiding = new Map(scoped.map((one) => [fold(one.name), one]));
  const global = [...schema.properties.values()].filter((one) => !hiding.has(fold(one.name)));
  const definitions = new Map([...global, ...scoped].map((one) => [one.name, one]));
  const expected = scope ? scoped.map((one) => one.name) : keyType?.properties ?? [];

  /** @type {Map<string, Setting>} */
  const settings = new Map();
  const staged = staging.changes.filter((one) => same(one.path, reply.path));
  for (const name of [...expected, ...staged.map((one) => one.property ?? '')]) {
    const definition = definitions.get(name);
    if (definition && (scope || definition.default || staging.find(reply.path, name))) {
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
  return { path: reply.path, number, keyType, scope, definitions, expected, settings };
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
 * What a change to this value rests on, so that the commit can tell whether it still holds.
 * @param {Key} key
 * @param {string} name
 */
export function basisOf(key, name) {
  const setting = key.settings.get(name);
  const own = setting?.source === 'own' ? setting.record : null;
  return {
    before: setting?.record ?? null,
    old: own && isHidden(own) ? undefined : own?.reference ?? own?.value ?? null,
    since: String(key.number),
  };
}

export const byName = new Intl.Collator('en', { numeric: true }).compare;
