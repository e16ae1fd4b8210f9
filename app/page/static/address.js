// What is on show lives in the address, so that a comparison can be reloaded, bookmarked and sent on.

const isId = (text) => /^[\w-]+$/.test(text);

export function readAddress() {
  const fields = new URLSearchParams(location.hash.slice(1));
  const [selected = null] = fields.getAll("job").filter(isId);
  const compared = fields.getAll("compare").filter(isId);
  const [sweep = null] = fields.getAll("sweep").filter(isId);
  return { selected, compared, sweep, plotted: [...new Set(selected ? [...compared, selected] : compared)] };
}

export function link({ selected, compared = [], sweep }) {
  const fields = [["sweep", sweep], ["job", selected], ...compared.map((id) => ["compare", id])];
  return `#${new URLSearchParams(fields.filter(([, id]) => id))}`;
}
