// Timelines and curves of single runs.

const TOP_LEVEL = 255;

function chooseEntity(table) {
  const count = table.entities.length;
  const title = count < table.entityCount ? `Entity (${count} of ${table.entityCount} drawn)` : "Entity";
  const [entity, list] = choice("Entity", table.entities, (each) => each.name, { title });
  const runs = entity.runs.map((run) => ({ ...run, ...table.methods[run.method] }));
  return [entity, runs, table.entityCount > 1 && list];
}

function drawnRowsNote(entity) {
  const { runs, methods } = entity;
  return runs.length < methods && ` Of the ${methods} methods that ran here, ${runs.length} have pictures.`;
}

// The rows of one of `points` points that together stand for rows `first` up to `end`.
function rowsText(point, points, first, end) {
  const [start, stop] = [point, point + 1].map((i) => first + Math.floor((i * (end - first)) / points));
  return stop - start > 1 ? `Rows ${whole(start)} to ${whole(stop - 1)}` : `Row ${whole(start)}`;
}

// Each run of set flags as a box at least two pixels wide, so that a single row stays visible.
function flagBoxes(flags, left, width, attributes) {
  const step = width / flags.length;
  return flags.map((flag, start) => {
    if (!flag || flags[start - 1]) return null;
    const stop = flags.indexOf(false, start);
    const exact = step * ((stop < 0 ? flags.length : stop) - start);
    const drawn = Math.max(exact, 2);
    return svg("rect", { x: left + step * start - (drawn - exact) / 2, width: drawn, ...attributes });
  });
}

const timeAt = ({ times }, across) => (times ? `\nAbout ${times[Math.floor(across * times.length)]}` : "");

function spanTicks({ first, end, times }, left, width, y) {
  if (times) return timeTicks(times, left, width, y);
  const ticks = roundTicks(first, end - 1, Math.max(3, width / 90), 1).map((row) => {
    const x = left + (width * (row - first + 0.5)) / (end - first);
    const fits = x + textWidth(whole(row)) / 2 < left + width + 8;
    return [svg("path", { class: "frame", d: `M${x} ${y}v4` }), fits && label(x, y + 12, whole(row))];
  });
  return [label(left - 26, y + 12, "row", "end"), ticks];
}

// `span` has the rows `first` and `end`, their `anomalous` flags, and perhaps `times`.
function scoreStrip(timeline, span, style, { left, width, height }) {
  const [lowest, highest] = [timeline.lowest, timeline.highest].map((packed) => [...bytesOf(packed)]);
  const points = highest.length;
  const [anomalous, alarms] = [span.anomalous, timeline.alarms].map((packed) => bitsOf(packed, points));
  const y = (level) => height - 3 - ((height - 13) * level) / TOP_LEVEL;
  const edge = (levels) => levels.map((level, i) => [left + (width * (i + 0.5)) / points, y(level)]);
  const band = `${pathOf([...edge(highest), ...edge(lowest).reverse()])}Z`;
  const { scale, thresholdLevel } = timeline;
  const marks = [[0, scale.low], [TOP_LEVEL, scale.high]]
    .filter(([level]) => thresholdLevel === null || Math.abs(y(level) - y(thresholdLevel)) > 11);
  const describe = (across) => {
    const i = Math.floor(across * points);
    const facts = `${anomalous[i] ? "Labelled anomaly" : "Normal"}, ${alarms[i] ? "alarm" : "no alarm"}`;
    return `${rowsText(i, points, span.first, span.end)}${timeAt(span, across)}\n${facts}`;
  };
  const colour = colourOf(style);
  const limit = timeline.risen ? pathOf(edge([...bytesOf(timeline.risen)])) : `M${left} ${y(thresholdLevel)}h${width}`;
  return [
    flagBoxes(anomalous, left, width, { class: "anomaly", y: 6, height: height - 6 }),
    flagBoxes(alarms, left, width, { class: "alarm", y: 0, height: 4 }),
    svg("path", { class: "scores", d: band, fill: colour, stroke: colour }),
    marks.map(([level, text]) => label(left - 5, y(level), text, "end")),
    thresholdLevel !== null && [
      svg("path", { class: "threshold", fill: "none", d: limit }),
      label(left - 5, y(thresholdLevel), timeline.threshold, "end", { class: "name" }),
    ],
    svg("rect", { class: "frame", x: left, y: 6, width, height: height - 6, "pointer-events": "all", ...tip(describe) }),
  ];
}

function stripNotes({ scale, infinite, threshold, thresholdLevel }) {
  return [
    scale.compressed && "extremes compressed",
    infinite > 0 && `${counted(infinite, "infinite score")}, drawn at the edge`,
    thresholdLevel === null && `threshold ${threshold}`,
  ].filter(Boolean);
}

function stripKeys() {
  const key = (style, text) => html("span", {}, html("i", { class: "swatch", style }), text);
  return html(
    "div", { class: "keys" },
    key("background: var(--anomaly)", "labelled anomaly"),
    key("height: 0; border-top: 1px dashed var(--ink)", "threshold"),
    key("height: 4px; background: var(--alarm)", "alarm"),
  );
}

function drawTimelines({ table, width }) {
  if (!table.entities.length) return null;
  const [entity, runs, entityList] = chooseEntity(table);
  const [shown, legend] = legendOf("runs", runs);
  const span = { first: 0, end: entity.rows, anomalous: entity.anomalous, times: entity.times };
  const box = { left: 60, width: width - 68, height: 86 };
  const strips = shown.map((run) => {
    const facts = [`seed ${run.seed}`, run.auprc && `AUPRC ${run.auprc}`, ...stripNotes(run.timeline)];
    return [
      html("p", { class: "caption" }, html("b", {}, run.label), " ", facts.filter(Boolean).join(" · ")),
      picture(
        width, box.height + 20, `Scores of ${run.label} over time`,
        scoreStrip(run.timeline, span, run.style, box),
        spanTicks(span, box.left, box.width, box.height),
      ),
    ];
  });
  const rowsPerPoint = Math.ceil(entity.rows / bytesOf(runs[0].timeline.highest).length);
  return [
    lead(
      `One seed on ${counted(entity.rows, "test row")}`,
      entity.ends[0] && ` (${entity.ends.join(" to ")})`,
      `, with ${counted(entity.eventCount, "labelled event")}.`,
      rowsPerPoint > 1 && ` Each point spans the lowest to the highest score of up to ${whole(rowsPerPoint)} rows.`,
      drawnRowsNote(entity), " Click a method to show or hide it.",
    ),
    controls(entityList), legend, stripKeys(), strips,
  ];
}

function curvePanel(runs, size, { kind, title, across, up, area, chance }) {
  const plot = chart(size, size - 20, linearAxis(across, [0, 1], 0.015), linearAxis(up, [0, 1], 0.015));
  const place = (x, y) => [plot.x(x / 1000), plot.y(y / 1000)];
  plot.add(svg("path", { class: "guide", d: pathOf(chance.map((y, x) => [plot.x(x), plot.y(y)])) }));
  for (const run of [...runs].reverse()) {
    const { x, y, at } = run.curves[kind];
    const name = `${run.label}, seed ${run.seed}`;
    const d = pathOf(x.map((each, i) => place(each, y[i])));
    const figure = run[area] ? `\n${area.toUpperCase()} ${run[area]}` : "";
    plot.add(svg("path", { class: "series", d, ...strokeOf(run.style), ...tip(name + figure) }));
    if (!at) continue;
    const [cx, cy] = place(...at);
    const facts = tip(`${name}, at its threshold\n${across} ${at[0] / 1000}\n${up} ${at[1] / 1000}`);
    plot.add(marker(cx, cy, 4.5, run.style, { stroke: "#fff", ...facts }));
  }
  return html("div", {}, html("h4", {}, title), plot.node);
}

function drawCurves({ table, width }) {
  if (!table.entities.some((entity) => entity.runs.some((run) => run.curves))) return null;
  const [entity, runs, entityList] = chooseEntity(table);
  if (!runs.some((run) => run.curves)) {
    return [controls(entityList), lead("The test rows of this entity hold one class, so it has no curves.")];
  }
  const [shown, legend] = legendOf("runs", runs.filter((run) => run.curves));
  const size = Math.min(width >= 680 ? (width - 32) / 2 : width, 500);
  const share = entity.anomalousShare;
  const panels = [
    { kind: "pr", title: "Precision-recall", across: "Recall", up: "Precision", area: "auprc", chance: [share, share] },
    { kind: "roc", title: "ROC", across: "False positive rate", up: "True positive rate", area: "auroc", chance: [0, 1] },
  ];
  return [
    lead(
      `One seed. A dot marks the run's threshold, and the grey dashes are chance: ${percent(share)} of the rows are anomalous.`,
      drawnRowsNote(entity),
    ),
    controls(entityList), legend,
    html("div", { class: "panels" }, panels.map((panel) => curvePanel(shown, Math.floor(size), panel))),
  ];
}
