// What the viewer does in the browser. `plot`, `request` and `command` are Bokeh models; `action` says why it runs.
const range = plot.x_range
const shared = (window.ephyslakeTraces ??= {states: new WeakMap(), viewers: [], listening: false})
if (!shared.states.has(plot)) shared.states.set(plot, {timer: null, asked: 0})
const state = shared.states.get(plot)

function show(centre, span) {
  const [first, last] = range.bounds
  span = Math.min(Math.max(span, range.min_interval), last - first)
  const start = Math.min(Math.max(centre - span / 2, first), last - span)
  range.setv({start, end: start + span})
}

// On a scored night, a window of one epoch moves from epoch to epoch.
function page(centre, span) {
  if (!grids.length || Math.abs(span - epoch) > 1e-6) return show(centre, span)
  const origin = grids.findLast((grid) => grid <= centre) ?? grids[0]
  show(origin + (Math.floor((centre - origin) / epoch) + 0.5) * epoch, span)
}

// A drag moves the range at every frame; the server is asked at most ten times a second, and last of all.
function ask() {
  state.timer ??= setTimeout(() => {
    state.timer = null
    state.asked = performance.now()
    request.tags = [range.start, range.end]
  }, Math.max(0, state.asked + 100 - performance.now()))
}

function press(event) {
  const span = range.end - range.start
  const centre = range.start + span / 2
  const step = event.shiftKey ? span / 4 : span
  const move = event.shiftKey ? show : page
  const send = (name) => () => (command.tags = [name, Math.random()])
  const act = {
    ArrowLeft: () => move(centre - step, span),
    ArrowRight: () => move(centre + step, span),
    "+": () => show(centre, span / 2),
    "=": () => show(centre, span / 2),
    "-": () => show(centre, span * 2),
    0: () => show(centre, Infinity),
    Home: () => show(-Infinity, span),
    End: () => show(Infinity, span),
    ArrowUp: send("previous"),
    ArrowDown: send("next"),
    "]": send("larger"),
    "[": send("smaller"),
    m: send("mark"),
    n: send("later"),
    p: send("earlier"),
    u: send("undo"),
    Delete: send("delete"),
  }[event.key]
  if (act) {
    event.preventDefault()
    event.stopPropagation()
    act()
  }
}

function listen() {
  if (!shared.viewers.some((viewer) => viewer.plot === plot)) {
    shared.viewers = [...shared.viewers.filter((viewer) => viewer.plot.document), {plot, press, pointed}]
  }
  if (shared.listening) return
  shared.listening = true
  // A plot takes no focus, so without this the keys would stay with the last box that was typed in.
  document.addEventListener("pointerdown", (event) => {
    const clicked = (viewer) => event.composedPath().includes(Bokeh.index.find_one(viewer.plot)?.el)
    if (shared.viewers.some(clicked) && event.composedPath().includes(document.activeElement)) {
      let focused = document.activeElement
      while (focused.shadowRoot?.activeElement) focused = focused.shadowRoot.activeElement
      if (focused.matches("input, select")) focused.blur()
    }
  }, true)
  document.addEventListener("keydown", (event) => {
    const target = event.composedPath()[0]
    const typing = target.matches?.("input, select, textarea, [role=slider], [contenteditable=true]")
    if (typing || event.metaKey || (event.ctrlKey !== event.altKey)) return
    shared.viewers.findLast((viewer) => {
      const element = Bokeh.index.find_one(viewer.plot)?.el
      return element?.checkVisibility() && (!viewer.pointed || element.matches(":hover"))
    })?.press(event)
  }, true)
}

if (action === "listen") listen()
else if (action === "ask") ask()
else if (action === "jump") page(cb_obj.x, range.end - range.start)
