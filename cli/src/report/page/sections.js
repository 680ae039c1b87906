
// The heading and the tables.
const ROWS_AT_ONCE = 64, REGIONS_AT_FIRST = 12;
const total = (kind) => sum(data.pus.map((pu) => pu[kind].length));
const swatch = (bubble) => element("i", "swatch", { background: colours[bubble] });
const track = (...pieces) => element("div", "track", {}, ...pieces);
const piece = (className, left, width, style, ...text) =>
  element("div", className, { left: `${100 * left}%`, width: `${100 * width}%`, ...style }, ...text);
const titled = (node, title) => Object.assign(node, { title });

function row(className, ...cells) {
  const cell = (value) => (value instanceof Node ? value : titled(element("span", "", {}, value), value));
  return element("div", `row ${className}`, {}, ...cells.map(cell));
}

function label(name, bubble, depth = 0) {
  return titled(element("span", "", { paddingLeft: `${12 * Math.min(depth, 8)}px` }, swatch(bubble), name), name);
}

// Appends a row for each item, a batch at a time.
function list(holder, items, rowOf, start = 0, batch = ROWS_AT_ONCE) {
  const end = Math.min(items.length, 2 * start + batch);
  for (let index = start; index < end; index++) holder.append(rowOf(items[index], index));
  if (end === items.length) return;
  const more = element("button", "", {}, `Show more (${count(items.length - end)} left)`);
  more.onclick = () => (more.remove(), list(holder, items, rowOf, end));
  holder.append(more);
}

function showHeading() {
  byId("command").textContent = data.command;
  document.title = `${data.command} · Marcel report`;
  const figures = {
    Time: time(data.duration),
    PUs: count(data.pus.length),
    Idle: percent(1 - sum(data.pus.map((pu) => pu.busy)) / data.pus.length / data.duration),
    Threads: count(data.threads.length),
    Bubbles: count(data.bubbles.filter((bubble) => !bubble.outside).length),
    Tasks: count(total("tasks") / 3),
    Steals: count(total("steals") + total("taskSteals")),
    "Hand-offs": count(total("handOffs")),
  };
  for (const [name, value] of Object.entries(figures)) {
    byId("figures").append(element("div", "", {}, element("dt", "", {}, name), element("dd", "", {}, value)));
  }
  const described = data.described && `The machine was only described, as “${data.described}”. ` +
    "Its PUs shared the real CPUs, so times include waiting for one.";
  for (const warning of [data.warning, described].filter(Boolean)) {
    byId("warnings").append(element("p", "warning", {}, warning));
  }
  byId("marks").textContent = [
    total("steals") + total("taskSteals") && "Black ticks are steals.",
    total("handOffs") && "Red lines are hand-offs.",
    total("tasks") && "The dark strip is time in tasks.",
  ].filter(Boolean).join(" ");
}

function showBubbles() {
  const holder = byId("bubbles"), pus = data.pus.length, depths = [], levels = [];
  const over = (queue, className, ...text) => piece(className, queue.first_pu / pus, queue.pus / pus, {}, ...text);
  data.runqueues.forEach((queue, index) => {
    depths[index] = queue.parent === null ? 0 : depths[queue.parent] + 1;
    const share = queue.pus / pus, kind = queue.kind.split("+")[0];
    const leaf = share >= 1 / 4 ? `PU ${queue.first_pu}` : share >= 1 / 16 ? `${queue.first_pu}` : "";
    const box = over(queue, "runqueue", queue.pus === 1 ? leaf : share >= 1 / 6 ? kind : "");
    const range = queue.pus === 1 ? queue.first_pu : `${queue.first_pu} to ${queue.first_pu + queue.pus - 1}`;
    (levels[depths[index]] ??= track()).append(titled(box, `${queue.kind}: PU ${range}`));
  });
  levels.forEach((level, depth) => {
    const heads = depth === levels.length - 1 ? ["Bubble", "Threads", "Hint", "Time"] : ["", "", "", ""];
    holder.append(row("head", ...heads, level));
  });
  list(holder, data.bubbles, (bubble, index) => {
    const times = Object.entries(bubble.time), most = largest(times.map(([, nanos]) => nanos)) || 1;
    const bars = times.map(([pu, nanos]) => titled(
      piece("bar", (+pu + 0.06) / pus, (0.88 * nanos) / most / pus, { background: colours[index] }),
      `${time(nanos)} on PU ${pu}`));
    const line = row("", label(bubble.name, index, bubble.depth), bubble.threads || "", bubble.hint ?? "",
      time(sum(Object.values(bubble.time))), track(over(data.runqueues[bubble.runqueue], "frame"), ...bars));
    line.tabIndex = 0;
    line.onkeydown = (event) => event.key === "Enter" && line.click();
    line.onclick = () => {
      const before = holder.querySelector(".picked");
      before?.classList.remove("picked");
      if (before !== line) line.classList.add("picked");
      timeline.pick(before === line ? null : index);
    };
    return line;
  });
}

function showLoads() {
  const holder = byId("loads"), set = data.siblings[byId("siblings").selectedIndex];
  byId("siblings").hidden = !set;
  byId("loads-note").textContent = !set ? "No bubble holds two threads or bubbles to compare."
    : set.hinted ? "The bar is the measured time; the tick is the share of it that the hint predicts."
    : "The bar is the measured time. With no hints, the tick is the share that the number of " +
      "threads predicts; where they part, marcel_set_load helps.";
  if (!set) return;
  const perLoad = sum(set.members.map((member) => member.time)) / (sum(set.members.map((member) => member.load)) || 1);
  const most = largest(set.members.map((member) => Math.max(member.time, member.load * perLoad))) || 1;
  holder.replaceChildren(row("head", "Name", set.hinted ? "Hint" : "Threads", "Time", "", "Off by"));
  list(holder, set.members, ({ name, bubble, load, time: nanos }) => {
    const expected = load * perLoad, error = nanos / expected - 1;
    const tick = element("div", "tick", { left: `${(100 * expected) / most}%` });
    return row("", label(name, bubble), load, time(nanos),
      track(piece("bar", 0, nanos / most, { background: colours[bubble] }), tick),
      expected ? `${error < 0 ? "−" : "+"}${percent(Math.abs(error))}` : "");
  });
}

function showIdle() {
  list(byId("idle"), data.pus, ({ busy }, index) => {
    const idle = data.duration - busy, share = idle / data.duration;
    const bars = [element("div", "bar well", {}), piece("bar", 0, share, { background: "#626c7d" })];
    return row("", `PU ${index}`, track(...bars), percent(share), time(idle));
  });
}

function showRegions() {
  const holder = byId("regions"), shortfall = (part, whole) => (whole ? percent(Math.max(0, 1 - part / whole)) : "");
  byId("regions-section").hidden = !data.regions.length;
  const hasLines = data.regions.some((region) => region.line), ifLines = (cell) => (hasLines ? [cell] : []);
  holder.classList.toggle("with-lines", hasLines);
  holder.append(row("head", "Function", "Library", ...ifLines("Line"), "Calls", "Time", "Mean", "Imbalance", "In the runtime"));
  list(holder, data.regions, (region) => row("", region.function, region.library, ...ifLines(region.line ?? ""),
    count(region.calls), time(region.time), time(region.time / region.calls),
    shortfall(region.average, region.busiest), shortfall(region.average, region.time)), 0, REGIONS_AT_FIRST);
}

function showTasks() {
  const functions = data.functions.map((name) => ({ name, tasks: 0, nanos: 0 }));
  for (const { tasks } of data.pus) {
    for (let i = 0; i < tasks.length; i += 3) {
      functions[tasks[i + 2]].tasks++;
      functions[tasks[i + 2]].nanos += tasks[i + 1];
    }
  }
  byId("tasks-section").hidden = !functions.length;
  byId("tasks").append(row("head", "Function", "Tasks", "Time", "Mean"));
  list(byId("tasks"), functions.sort((a, b) => b.nanos - a.nanos),
    ({ name, tasks, nanos }) => row("", name, count(tasks), time(nanos), time(nanos / tasks)));
}

for (const set of data.siblings) byId("siblings").append(new Option(set.title));
byId("siblings").onchange = showLoads;
for (const show of [showHeading, showRegions, showBubbles, showLoads, showIdle, showTasks, timeline.draw]) show();
document.body.dataset.drawn = "yes";
