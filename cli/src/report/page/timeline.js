
// The timeline: one lane for each PU, drawn pixel by pixel so that a million runs cost one pass.
const timeline = (() => {
  const canvas = byId("timeline"), tip = byId("tip"), pen = canvas.getContext("2d");
  const LEFT = 52, AXIS = 20, NARROWEST = 200;
  const lane = Math.max(6, Math.min(64, Math.floor(352 / data.pus.length)));
  const gap = lane > 12 ? 4 : 1;
  const strip = data.functions.length ? Math.ceil(lane / 6) : 0;
  const marks = [["steals", "#1c2330", 0.1], ["taskSteals", "#1c2330", 0.1], ["handOffs", "#d1242f", 1]];
  let from = 0, to = data.duration, width = 1, picked = null, drag = null, drawn = null;

  const pixelOf = (nanos) => ((nanos - from) / (to - from)) * width;
  const timeOf = (x) => from + (Math.max(0, Math.min(width, x - LEFT)) / width) * (to - from);

  // For each pixel: how much of it the slices cover, and which key holds most of it.
  function rasterise(slices, stride, pixels) {
    const cover = new Float32Array(pixels), lead = new Float32Array(pixels);
    const key = new Int32Array(pixels), scale = pixels / (to - from);
    for (let i = 0; i < slices.length && slices[i] < to; i += stride) {
      const start = Math.max(0, (slices[i] - from) * scale);
      const end = Math.min(pixels, (slices[i] + slices[i + 1] - from) * scale);
      for (let x = Math.floor(start); x < end; x++) {
        const part = Math.min(end, x + 1) - Math.max(start, x);
        cover[x] += part;
        lead[x] += key[x] === slices[i + 2] ? part : -part;
        if (lead[x] < 0) [key[x], lead[x]] = [slices[i + 2], -lead[x]];
      }
    }
    return { cover, key };
  }

  // Paints no more of a pixel than `limit` covers, and returns what the slices cover.
  function paint(slices, stride, bottom, height, colourOf, limit) {
    const pixels = Math.round(width * devicePixelRatio), size = 1 / devicePixelRatio;
    const { cover, key } = rasterise(slices, stride, pixels);
    for (let x = 0; x < pixels; x++) {
      const share = Math.min(1, cover[x], limit?.[x] ?? 1);
      if (!share) continue;
      const filled = Math.max(size, share * height);
      pen.fillStyle = colourOf(key[x]);
      pen.fillRect(LEFT + x * size, bottom - filled, size, filled);
    }
    return cover;
  }

  function drawLane(pu, index) {
    const top = index * lane, height = lane - gap;
    pen.fillStyle = "#f0f2f6";
    pen.fillRect(LEFT, top, width, height);
    const shown = (bubble) => !picked || (bubble >= picked.first && bubble < picked.end);
    const colourOf = (bubble) => (shown(bubble) ? colours[bubble] : "#d9dde4");
    const busy = paint(pu.runs, 4, top + height - strip, height - strip, colourOf);
    // A task's slice spans its waits, during which the PU may be idle.
    if (strip) paint(pu.tasks, 3, top + height, strip, () => "#39455c", busy);
    for (const [kind, colour, share] of marks) {
      pen.fillStyle = colour;
      for (const x of new Set(pu[kind].map((at) => Math.floor(pixelOf(at))))) {
        if (x >= 0 && x < width) pen.fillRect(LEFT + x, top, 1, Math.max(1, height * share));
      }
    }
    pen.fillStyle = "#626c7d";
    if (index % Math.ceil(13 / lane) === 0) pen.fillText(`PU ${index}`, 0, top + Math.max(9, height / 2 + 4));
  }

  function drawAxis(top) {
    const rough = ((to - from) * 130) / width, power = 10 ** Math.floor(Math.log10(rough));
    const step = Math.max(1, power * [1, 2, 5, 10].find((factor) => factor * power >= rough));
    for (let at = Math.ceil(from / step) * step; at <= to; at += step) {
      const x = LEFT + Math.round(pixelOf(at)), label = time(at, step);
      pen.fillRect(x, top, 1, 14);
      if (x + 4 + pen.measureText(label).width < LEFT + width) pen.fillText(label, x + 4, top + 13);
    }
  }

  function draw() {
    const height = data.pus.length * lane + AXIS;
    canvas.style.height = `${height}px`;
    width = Math.max(1, canvas.clientWidth - LEFT);
    canvas.width = Math.round((LEFT + width) * devicePixelRatio);
    canvas.height = Math.round(height * devicePixelRatio);
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = "11px system-ui, sans-serif";
    data.pus.forEach(drawLane);
    drawAxis(height - AXIS);
    byId("whole").hidden = to - from >= data.duration;
  }

  function zoom(start, end) {
    [from, to] = [start, Math.max(end, start + NARROWEST)];
    draw();
  }

  // The index of the last slice to start that covers a time, or -1.
  function sliceAt(slices, stride, at) {
    let found = -1;
    for (let i = 0; i < slices.length && slices[i] <= at; i += stride) {
      if (at <= slices[i] + slices[i + 1]) found = i;
    }
    return found;
  }

  function describe({ offsetX, offsetY, clientX, clientY }) {
    const index = Math.floor(offsetY / lane), pu = data.pus[index], at = timeOf(offsetX);
    tip.hidden = !pu || offsetX < LEFT;
    if (tip.hidden) return;
    const run = sliceAt(pu.runs, 4, at), task = sliceAt(pu.tasks, 3, at);
    const lines = [`PU ${index} at ${time(at, (to - from) / width)}`];
    if (run < 0) lines.push("idle");
    else {
      const [, length, bubble, thread] = pu.runs.slice(run, run + 4);
      lines.push(data.bubbles[bubble].name, `${data.threads[thread]} ran for ${time(length)}`);
    }
    if (run >= 0 && task >= 0) lines.push(`task ${data.functions[pu.tasks[task + 2]]}: ${time(pu.tasks[task + 1])}`);
    tip.textContent = lines.join("\n");
    tip.style.left = `${Math.min(clientX + 14, innerWidth - tip.offsetWidth - 20)}px`;
    tip.style.top = `${clientY + 16}px`;
  }

  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    drag = event.offsetX;
    drawn = pen.getImageData(0, 0, canvas.width, canvas.height);
  };
  canvas.onpointermove = (event) => {
    describe(event);
    if (drag === null) return;
    pen.putImageData(drawn, 0, 0);
    pen.fillStyle = "#1c233044";
    pen.fillRect(drag, 0, event.offsetX - drag, data.pus.length * lane - gap);
  };
  canvas.onpointerup = canvas.onpointercancel = ({ offsetX, type }) => {
    const start = drag ?? offsetX;
    drag = null;
    if (type !== "pointerup" || Math.abs(offsetX - start) < 4) draw();
    else zoom(timeOf(Math.min(start, offsetX)), timeOf(Math.max(start, offsetX)));
  };
  canvas.onpointerleave = () => (tip.hidden = true);
  canvas.ondblclick = byId("whole").onclick = () => zoom(0, data.duration);
  addEventListener("resize", draw);

  return {
    draw,
    // Greys out all but one bubble and those inside it, which follow it in depth-first order.
    pick(first) {
      let end = first + 1;
      while (first !== null && data.bubbles[end]?.depth > data.bubbles[first].depth) end++;
      picked = first === null ? null : { first, end };
      draw();
    },
  };
})();
