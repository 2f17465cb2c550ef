// Folds the like steps of a pipeline into one box each, so that its drawing stays small.
// A box has steps, and needs, which are earlier boxes. Steps come after those that they need.

const LEAST_FOLDED = 4;
const MOST_ROWS = 8;
const MOST_COLUMNS = 8;

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return [...groups.values()];
}

const stem = (step) => step.step.replace(/\d+/g, "*");

// columnsOf puts a step one column past the last that it needs.
function columnsOf(steps) {
  const depths = new Map();
  for (const step of steps) depths.set(step.step, Math.max(-1, ...(step.needs ?? []).map((need) => depths.get(need) ?? -1)) + 1);
  return groupBy(steps, (step) => depths.get(step.step));
}

// foldColumn goes by the steps' names, then by their types, and then folds whatever is left over.
function foldColumn(steps) {
  const fold = (groups, keyOf) => groupBy(groups, (group) => keyOf(group[0])).flatMap((like) => (like.length >= LEAST_FOLDED ? [like.flat()] : like));
  let groups = fold(steps.map((step) => [step]), (step) => `${step.type} ${stem(step)}`);
  if (groups.length > MOST_ROWS) groups = groupBy(groups, (group) => group[0].type).map((like) => like.flat());
  return groups.length > MOST_ROWS ? [...groups.slice(0, MOST_ROWS - 1), groups.slice(MOST_ROWS - 1).flat()] : groups;
}

// foldChains joins columns in a row that have one box each, of the same type. What is still too wide loses its middle.
function foldChains(columns) {
  if (columns.length <= MOST_COLUMNS) return columns;
  const joined = [];
  for (const column of columns) {
    const before = joined.at(-1);
    if (before?.length === 1 && column.length === 1 && before[0][0].type === column[0][0].type) before[0].push(...column[0]);
    else joined.push(column);
  }
  const kept = MOST_COLUMNS / 2 - 1;
  return joined.length <= MOST_COLUMNS ? joined : [...joined.slice(0, kept), [joined.slice(kept, -kept).flat(2)], ...joined.slice(-kept)];
}

function nameOf(steps) {
  if (steps.length === 1) return steps[0].step;
  if (steps.every((step) => stem(step) === stem(steps[0]))) return stem(steps[0]);
  return steps.every((step) => step.type === steps[0].type) ? steps[0].type : "other steps";
}

export function foldSteps(steps) {
  const boxOf = new Map();
  const boxes = foldChains(columnsOf(steps).map(foldColumn)).flatMap((groups, column) => groups.map((group, row) => {
    const box = { steps: group, name: nameOf(group), column, row };
    for (const step of group) boxOf.set(step.step, box);
    return box;
  }));
  for (const box of boxes) {
    box.needs = [...new Set(box.steps.flatMap((step) => step.needs ?? []).map((need) => boxOf.get(need)))].filter((other) => other && other !== box);
  }
  return boxes;
}
