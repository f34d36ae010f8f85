// Spice's `%` formats, which are those of Rust's chrono, for the engine's strftime and strptime.
import { UTF8 } from '../../../contracts/types.ts';
import { computed, invalid, type Typed, text } from '../typed.ts';

const SPECIFIER = /(%(?:[-_0]?[a-zA-Z]|\.?[369]?f|[:#]z|[\s\S]?))/;

const SHORTHANDS: Readonly<Record<string, string>> = {
  '%F': '%Y-%m-%d',
  '%T': '%H:%M:%S',
  '%X': '%H:%M:%S',
  '%R': '%H:%M',
  '%D': '%m/%d/%y',
  '%x': '%m/%d/%y',
  '%r': '%I:%M:%S %p',
  '%v': '%e-%b-%Y',
  '%c': '%a %b %e %H:%M:%S %Y',
  '%+': '%Y-%m-%dT%H:%M:%S%.f%:z',
  '%h': '%b',
  '%n': '\n',
  '%t': '\t',
};

const SHARED = /^%([YymdHIMSjaAbBpUWGVuw%]|-[mdHIMSjy])$/;
const NANOS = "lpad(CAST((epoch_ns($1) % 1000000000 + 1000000000) % 1000000000 AS VARCHAR), 9, '0')";
const spaced = (letter: string): string => `lpad(strftime($1, '%-${letter}'), 2, ' ')`;

/** What strftime lacks, as SQL over the timestamp. */
const COMPUTED: Readonly<Record<string, string>> = {
  '%e': spaced('d'),
  '%-e': "strftime($1, '%-d')",
  '%k': spaced('H'),
  '%l': spaced('I'),
  '%P': "lower(strftime($1, '%p'))",
  '%C': 'CAST(year($1) // 100 AS VARCHAR)',
  '%g': "right(strftime($1, '%G'), 2)",
  '%q': 'CAST(quarter($1) AS VARCHAR)',
  '%s': 'CAST(CAST(floor(epoch($1)) AS BIGINT) AS VARCHAR)',
  '%f': NANOS,
  '%.f': `regexp_replace('.' || ${NANOS}, '\\.?(000)*$', '')`,
  '%z': "replace($2, ':', '')",
  '%:z': '$2',
  '%Z': "replace($2, '+00:00', 'UTC')",
  ...Object.fromEntries([...'dHIMSm'].map((letter) => [`%_${letter}`, spaced(letter)])),
  ...Object.fromEntries(
    [3, 6, 9].flatMap((digits) => [
      [`%${digits}f`, `left(${NANOS}, ${digits})`],
      [`%.${digits}f`, `'.' || left(${NANOS}, ${digits})`],
    ]),
  ),
};

const PARSED_AS: Readonly<Record<string, string>> = {
  '%e': '%d',
  '%k': '%H',
  '%l': '%I',
  '%P': '%p',
  '%f': '%n',
  '%3f': '%g',
  '%6f': '%f',
  '%9f': '%n',
  '%z': '%z',
  '%:z': '%z',
  '%#z': '%z',
  '%Z': '%Z',
};

const piecesOf = (format: string): string[] =>
  format
    .split(SPECIFIER)
    .flatMap((piece) =>
      Object.hasOwn(SHORTHANDS, piece) ? (SHORTHANDS[piece] as string).split(SPECIFIER) : piece.replace(/^%0/, '%'),
    )
    .filter(Boolean);

const isShared = (piece: string): boolean => !piece.startsWith('%') || SHARED.test(piece);

function refuse(piece: string): never {
  throw invalid(`'${piece}' is not supported in a time format. Use specifiers such as %Y, %m, %d, %H, %M, %S and %.f.`);
}

/** `moment` is a timestamp without a zone, and `offset` is text such as `+09:00`. */
export function formatted(moment: Typed, format: string, offset: Typed): Typed {
  const args = [moment, offset];
  const terms = ["CASE WHEN $1 IS NOT NULL THEN '' END"];
  let run = '';
  for (const piece of [...piecesOf(format), undefined]) {
    if (piece !== undefined && isShared(piece)) run += piece;
    else {
      if (run) terms.push(`strftime($1, $${args.push(text(run))})`);
      if (piece) terms.push(COMPUTED[piece] ?? refuse(piece));
      run = '';
    }
  }
  return computed(UTF8, (args.length > 2 ? terms.slice(1) : terms).join(' || '), ...args);
}

/** The engine's formats for one of Spice's, whose `%.f` may match nothing. */
export function parseFormats(format: string): string[] {
  const spelt = (fraction: string): string =>
    piecesOf(format)
      .map((piece) =>
        isShared(piece) ? piece : /^%\.\d?f$/.test(piece) ? fraction : (PARSED_AS[piece] ?? refuse(piece)),
      )
      .join('');
  return [...new Set([spelt('.%f'), spelt('.%n'), spelt('')])];
}
