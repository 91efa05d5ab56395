// Groups names (keys, fields or members) by the template that would match them.
import { groupBy } from '../../base/collections';
import { escapeTemplate } from '../../job/template';

export interface Variable {
  /** A name for its column, when nothing before it suggests a better one. */
  noun: string;
  sqlType: string;
  format?: string;
  wide?: boolean;
}

export interface Shape {
  pieces: (string | Variable)[];
  names: string[];
}

const DAY = String.raw`(?:19|20)\d\d(?<dash>[-/_.]?)(?:0[1-9]|1[0-2])\k<dash>(?:0[1-9]|[12]\d|3[01])`;
const HOUR = String.raw`(?:[01]\d|2[0-3])`;
const NUMBER: Variable = { noun: 'id', sqlType: 'bigint' };
const TEXT_ID: Variable = { noun: 'id', sqlType: 'text' };
/** Tried in order. Each stands between characters that are neither letters nor digits. */
const RECOGNISED: [string, (text: string) => Variable][] = [
  [String.raw`[\da-fA-F]{8}(?:-[\da-fA-F]{4}){3}-[\da-fA-F]{12}`, () => ({ noun: 'id', sqlType: 'uuid' })],
  [
    String.raw`\d{4}-\d\d-\d\dT\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)?`,
    () => ({ noun: 'at', sqlType: 'timestamptz', format: 'iso' }),
  ],
  [`${DAY}(?:[T_-]?${HOUR}(?:[0-5]\\d){0,2})?`, timeVariable],
  [String.raw`20\d\d-(?:0[1-9]|1[0-2])(?!-\d)`, () => ({ noun: 'month', sqlType: 'date', format: 'yyyy-MM' })],
  [String.raw`\d{1,3}(?:\.\d{1,3}){3}`, () => ({ noun: 'ip', sqlType: 'inet' })],
  [String.raw`1[4-9]\d{8}|2[01]\d{8}`, () => ({ noun: 'at', sqlType: 'timestamptz', format: 'epoch' })],
  [String.raw`1[4-9]\d{11}|2[01]\d{11}`, () => ({ noun: 'at', sqlType: 'timestamptz', format: 'epochMs' })],
  [String.raw`0|[1-9]\d{0,17}`, () => NUMBER],
  [String.raw`\d+|(?=[A-Za-z]*\d)[\dA-Za-z]{16,}`, () => TEXT_ID],
];
const VARIABLE = new RegExp(
  String.raw`(?<![\p{L}\d])(?:${RECOGNISED.map(([source], at) => `(?<v${at}>${source})`).join('|')})(?![\p{L}\d])`,
  'gu',
);
const ANY_TEXT: Variable = { noun: 'name', sqlType: 'text' };
/** More different words than this in one place make it a variable. A first segment is more often a fixed prefix. */
const MOST_WORDS = { first: 40, later: 8 };

type Segment = Shape['pieces'];
interface Parsed {
  name: string;
  segments: Segment[];
}

/** The commonest first. */
export function findShapes(names: string[], firstIsPrefix = true): Shape[] {
  const byLength = groupBy(names.map(parse), ({ segments }) => segments.length);
  const shapes = [...byLength.values()].flatMap((group) => generalise(group, [], firstIsPrefix));
  return shapes.sort((a, b) => b.names.length - a.names.length);
}

/** The template's text, and the columns that it fills. `nameColumn` makes each name unique. */
export function templateOf(
  { pieces }: Shape,
  nameColumn: (wish: string) => string,
): { text: string; columns: [string, string][] } {
  const columns: [string, string][] = [];
  const texts = pieces.map((piece, at) => {
    if (typeof piece === 'string') return escapeTemplate(piece);
    const before = pieces[at - 1];
    const word = typeof before === 'string' ? /([A-Za-z]{2,})[^A-Za-z\d]+$/.exec(before)?.[1] : undefined;
    // The first word names the counter, as in views:17, more often than the thing that is counted.
    const namesIt =
      word && piece.noun === 'id' && (at > 1 || pieces.length > 2 || /:.*:/.test(String(before))) && !/s$/.test(word);
    const column = nameColumn(namesIt ? `${word}_id` : piece.noun);
    columns.push([column, piece.sqlType]);
    return `<${column}${piece.wide ? '...' : ''}${piece.format ? `:${piece.format}` : ''}>`;
  });
  return { text: texts.join(''), columns };
}

function timeVariable(text: string): Variable {
  const tokens = ['yyyy', 'MM', 'dd', 'HH', 'mm', 'ss'];
  let used = 0;
  const format = text.replace(/^\d{4}|\d\d/g, () => tokens[used++]);
  if (used > 3) return { noun: used === 4 ? 'hour' : 'at', sqlType: 'timestamptz', format };
  return { noun: 'day', sqlType: 'date', format: format === 'yyyy-MM-dd' ? undefined : format };
}

function parse(name: string): Parsed {
  const segments: Segment[] = [[]];
  const addText = (text: string): void => {
    for (const [at, part] of text.split(':').entries()) {
      if (at > 0) segments.push([]);
      if (part) segments[segments.length - 1].push(part);
    }
  };
  let end = 0;
  for (const match of name.matchAll(VARIABLE)) {
    addText(name.slice(end, match.index));
    const [, describe] = RECOGNISED[RECOGNISED.findIndex((_, at) => match.groups?.[`v${at}`] !== undefined)];
    segments[segments.length - 1].push(describe(match[0]));
    end = match.index + match[0].length;
  }
  addText(name.slice(end));
  return { name, segments };
}

function generalise(group: Parsed[], settled: Segment[], firstIsPrefix: boolean): Shape[] {
  const depth = settled.length;
  if (depth === group[0].segments.length) return [{ pieces: joined(settled), names: group.map(({ name }) => name) }];
  const kinds = [...groupBy(group, ({ segments }) => kindOf(segments[depth])).values()];
  const most = depth === 0 && firstIsPrefix ? MOST_WORDS.first : MOST_WORDS.later;
  if (kinds.length <= most && !(depth > 0 && areAlike(kinds, depth)))
    return kinds.flatMap((own) => generalise(own, [...settled, widest(own, depth)], firstIsPrefix));
  // A prefix that many keys share stays one, however many stray keys lie beside it.
  const common =
    depth === 0 && firstIsPrefix ? kinds.filter((own) => own.length >= 10 && own.length * 50 >= group.length) : [];
  const others = kinds.filter((own) => !common.includes(own)).flat();
  return [
    ...common.flatMap((own) => generalise(own, [widest(own, 0)], firstIsPrefix)),
    ...(others.length > 0 ? generalise(others, [...settled, [ANY_TEXT]], firstIsPrefix) : []),
  ];
}

/** Numbers are of one kind with the ids that only text can hold: hour 09 belongs with hour 10. */
function kindOf(segment: Segment): string {
  return JSON.stringify(segment.map((piece) => (piece === NUMBER ? TEXT_ID : piece)));
}

/** The segment that fits all these names, which are of one kind. */
function widest(own: Parsed[], depth: number): Segment {
  return own[0].segments[depth].map((piece, at) =>
    piece === NUMBER && own.some(({ segments }) => segments[depth][at] === TEXT_ID) ? TEXT_ID : piece,
  );
}

/** Several words that all lead to the same variables, as `read`, `write` and `list` do before an id, are values too. */
function areAlike(kinds: Parsed[][], depth: number): boolean {
  const tails = new Set(
    kinds.flat().map(({ segments }) =>
      segments
        .slice(depth + 1)
        .map(kindOf)
        .join(),
    ),
  );
  const areWords = kinds.every(([{ segments }]) => segments[depth].every((piece) => typeof piece === 'string'));
  return kinds.length >= 3 && areWords && tails.size === 1 && [...tails][0].includes('sqlType');
}

function joined(segments: Segment[]): Shape['pieces'] {
  const pieces: Shape['pieces'] = [];
  for (const piece of segments.flatMap((segment, at) => (at > 0 ? [':', ...segment] : segment))) {
    pieces.push(typeof piece === 'string' && typeof pieces.at(-1) === 'string' ? `${pieces.pop()}${piece}` : piece);
  }
  return pieces;
}
