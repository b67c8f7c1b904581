// The address says which bed is open, so that a reload or a bookmark restores the view.

export const keyOf = ({ monitor, bed }) => JSON.stringify([monitor, bed]);
export const linkTo = ({ monitor, bed }) => `#${new URLSearchParams({ bed, monitor })}`;

export function chosenBed(beds) {
  const fields = new URLSearchParams(location.hash.slice(1));
  const bed = fields.get("bed");
  if (bed === null) return null;
  const named = beds.filter((it) => it.bed === bed);
  const missing = { bed, monitor: "", state: "silent", vitals: null, alerts: [], pauses: [], held: [] };
  const monitor = fields.get("monitor");
  return named.find((it) => monitor === null || it.monitor === monitor) ?? missing;
}
