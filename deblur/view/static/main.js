import { ask } from "./api.js";
import { $, showProblem } from "./dom.js";
import { watchFiles } from "./opening.js";
import { Workspace } from "./workspace.js";

$("dismiss").onclick = () => showProblem(null);

try {
  const { controls, picture } = await ask("/state");
  const workspace = new Workspace(controls);
  watchFiles(controls, {
    opened: (next) => workspace.open(next),
    openedPsf: (file) => workspace.controls.setPsfFile(file),
    wantsPsf: () => workspace.controls.kind === "file",
  });
  if (picture) workspace.open(picture);
  else {
    $("welcome").hidden = false;
    $("choose").focus();
  }
} catch (error) {
  showProblem(error.message);
}
