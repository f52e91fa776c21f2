// Which key does what. The dialog in `page.html` tells the user.

// By the key's place, since Shift turns a digit into another sign on each keyboard.
const STEP_KEYS = { Digit1: "V", Digit2: "S", Digit3: "pause", Digit4: "doubtful" };

const stepOneBeat = (direction) => step(() => true, direction, "beat", false);
const directionOf = (event) => (event.shiftKey ? -1 : 1);
const showHelp = () => byId("help").showModal();

function stepInGroup(direction) {
  const group = data.groupOf[beatAt(view.selected)];
  step((beat) => data.groupOf[beat] === group, direction, "beat of this group");
}

const PLAIN_KEYS = new Map(Object.entries({
  enter: askAgainOrNext,
  arrowleft: () => stepOneBeat(-1),
  arrowright: () => stepOneBeat(1),
  ",": () => stepInGroup(-1),
  ".": () => stepInGroup(1),
  pageup: () => moveTo(view.start - view.samples),
  pagedown: () => moveTo(view.start + view.samples),
  home: () => moveTo(spanStart),
  end: () => moveTo(spanStop),
  c: () => toggleCaliper(),
  escape: () => toggleCaliper(false),
  "[": beginStretch,
  "]": endStretch,
  "?": showHelp,
}));

/** Return what a key does, or undefined if it is left to the browser. */
function actionOf(event) {
  const key = event.key.toLowerCase();
  if (event.target.matches("input, select") || byId("help").open) return undefined;
  if (key === "enter" && event.target.matches("button, a, summary")) return undefined;

  // Many keyboards type a bracket with Alt or AltGr, which may count as Ctrl too.
  const isBracket = key === "[" || key === "]";
  if (event.altKey && !isBracket) return undefined;
  if (key === "z") return event.shiftKey ? redo : undo;
  if (key === "y") return redo;
  if ((event.ctrlKey || event.metaKey) && !isBracket) return key === "s" ? save : undefined;

  if (event.code in STEP_KEYS) return () => stepTo(STEP_KEYS[event.code], directionOf(event));
  if (key in STRETCH_KEYS) return () => markStretch(STRETCH_KEYS[key]);
  if (key in ANSWER_KEYS) {
    // A key that is held down must not answer one question after another.
    return event.repeat ? () => {} : () => answer(ANSWER_KEYS[key]);
  }
  return PLAIN_KEYS.get(key);
}

function onKey(event) {
  const action = actionOf(event);
  if (!action) return;
  event.preventDefault();
  action();
}
