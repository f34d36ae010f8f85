const ANY_RUN = Symbol('%');
const ANY_ONE = Symbol('_');

/** A test for a LIKE pattern whose escape is a backslash. No pattern matches everything. */
export function likeMatcher(pattern: string | undefined): (text: string) => boolean {
  if (pattern === undefined) return () => true;
  const steps = (pattern.match(/\\?./gsu) ?? []).map((step) => {
    if (step === '%') return ANY_RUN;
    return step === '_' ? ANY_ONE : [...step].at(-1);
  });
  // A regular expression could take exponential time. This goes back only to the last `%`.
  return (text) => {
    const characters = [...text];
    let step = 0;
    let at = 0;
    let lastRun = -1;
    let runEnd = 0;
    while (at < characters.length) {
      if (steps[step] === ANY_RUN) {
        lastRun = step++;
        runEnd = at;
      } else if (steps[step] === ANY_ONE || steps[step] === characters[at]) {
        step = step + 1;
        at = at + 1;
      } else if (lastRun >= 0) {
        step = lastRun + 1;
        at = ++runEnd;
      } else return false;
    }
    return steps.slice(step).every((rest) => rest === ANY_RUN);
  };
}
