// Turns a request's values into what a person would type, and back.

const ENTRY = /^([-+]?[\d.]+(e[-+]?\d+)?[%DWMY]?|\d{4}-\d\d-\d\d(T\S+)?)$/i;
const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;
const GROUPED = /^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?$/;
const PER_UNIT = { "%": 100, bp: 1e4, m: 12, y: 1 };

export function written(value) {
  if (!Array.isArray(value)) return String(value ?? "");
  return value.length === 1 ? `${value[0]}|` : value.join(" ");
}

/** Spaces part a list's entries, but "1 000" is one number, and "19 Mar 2027" one date. */
function entriesOf(text) {
  if (text.includes("|")) return text.split("|").map((entry) => entry.trim()).filter(Boolean);
  const entries = text.split(/,?\s+/);
  return entries.every((entry) => ENTRY.test(entry)) && !/\d 0\d\d/.test(text) ? entries : [text];
}

/** Gives text for the service to read as it does a book's cell. */
export const asACell = (text) => entriesOf(text).join("|");

/** What is not understood stays text, so that the service says what is wrong with it. */
export function scalar(text) {
  const [, digits, unit] = text.match(/^(.*?) ?(%|bp|[MY])?$/i) ?? [];
  if (!NUMBER.test(digits) && !GROUPED.test(digits)) return text;
  const number = Number(digits.replaceAll(",", ""));
  return unit ? Number((number / PER_UNIT[unit.toLowerCase()]).toPrecision(15)) : number;
}

/** Reads text as one of these forms of the schema, none of which is an object. */
export function typed(text, forms) {
  const has = (type) => forms.some((form) => form.type === type);
  if (has("string") && !has("number") && !has("integer")) {
    return has("array") && /[\s|]/.test(text) ? text.split(/[\s|]+/).filter(Boolean) : text;
  }
  const values = entriesOf(text).map(scalar);
  const [first] = values;
  const fitsAlone = has("number") || Number.isInteger(first) && has("integer") && !/y$/i.test(text) || forms.some((form) => form.const === first);
  return has("array") && (values.length > 1 || text.endsWith("|") || !fitsAlone) ? values : values.length > 1 ? text : first;
}
