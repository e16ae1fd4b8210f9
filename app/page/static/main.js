// The page is one state (state.js). Events change it, and every view is drawn from it again (views/).

import { followAddress } from "./actions.js";
import { takeFiles } from "./editor/files.js";
import { planIfStale } from "./editor/solving.js";
import { keep, state, update, watch } from "./state.js";
import { refresh } from "./sync.js";
import { render } from "./vendor/preact.js";
import { Page } from "./views/page.js";
import { html } from "./views/parts.js";

/** Brings the element that an action led to into view, as soon as it is drawn. */
function attend() {
  const { id, focus = true } = state.attention ?? {};
  const element = id && document.getElementById(id);
  if (!element) return;
  update({ attention: null });
  if (focus) element.focus({ preventScroll: true });
  const { top, bottom } = element.getBoundingClientRect();
  const isHeading = element.matches("article h2");
  if (top < 0 || bottom > (isHeading ? innerHeight / 2 : innerHeight))
    isHeading ? element.closest(".card").scrollIntoView() : element.scrollIntoView({ block: "center" });
}

watch(() => {
  render(html`<${Page} state=${state} />`, document.getElementById("page"));
  attend();
  planIfStale();
});

for (const name of ["dragover", "dragleave", "drop"]) {
  addEventListener(name, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    update({ dragging: name === "dragover" });
    if (name === "drop" && state.access === "granted") takeFiles([...event.dataTransfer.files]);
  });
}
addEventListener("hashchange", followAddress);
addEventListener("beforeunload", (event) => keep() || event.preventDefault());
// A page that the browser kept whole for Back may hold the data of a key that was forgotten since.
addEventListener("pageshow", ({ persisted }) => persisted && location.reload());
document.addEventListener("visibilitychange", () => (document.hidden ? keep() : refresh()));
refresh();
