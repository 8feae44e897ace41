// Draws features and finds the one under the pointer. The world is the unit square of web mercator.
/* exported Layer */

/** Outlines of more polygons than this would hide their colours. */
const MOST_OUTLINED = 5000;

function project([lon, lat]) {
  const sine = Math.sin((Math.max(-85.05, Math.min(85.05, lat)) * Math.PI) / 180);
  return [lon / 360 + 0.5, 0.5 - Math.atanh(sine) / (2 * Math.PI)];
}

function extent(positions, box = [Infinity, Infinity, -Infinity, -Infinity]) {
  for (const [x, y] of positions) {
    box = [Math.min(box[0], x), Math.min(box[1], y), Math.max(box[2], x), Math.max(box[3], y)];
  }
  return box;
}

class Layer {
  /** `classOf` gives a feature's place in `colors`. Later classes are drawn on top. */
  constructor(features, colors, classOf) {
    const classed = features.map((feature) => ({ feature, group: classOf(feature) })).sort((a, b) => a.group - b.group);
    const isPoint = ({ feature }) => feature.geometry.type === "Point";
    this.colors = colors;
    this.points = classed.filter(isPoint);
    const positions = this.points.map(({ feature }) => project(feature.geometry.coordinates));
    this.xy = Float64Array.from(positions.flat());
    this.groups = Uint8Array.from(this.points, ({ group }) => group);
    this.polygons = classed.filter((item) => !isPoint(item)).map((item) => {
      const { type, coordinates } = item.feature.geometry;
      const rings = (type === "Polygon" ? coordinates : coordinates.flat()).map((ring) => ring.map(project));
      return { ...item, rings, box: extent(rings.flat()) };
    });
    this.box = this.polygons.reduce((box, { rings }) => extent(rings.flat(), box), extent(positions));
  }

  /** `view` has the world's position at the top left, and pixels per unit. */
  draw(context, view) {
    const { width, height } = context.canvas;
    context.clearRect(0, 0, width, height);
    if (this.points.length > 0) this.drawPoints(context, view);
    context.globalCompositeOperation = "destination-over";
    context.strokeStyle = "#ffffff90";
    const [right, bottom] = [view.x + width / view.scale, view.y + height / view.scale];
    const visible = this.polygons.filter(({ box }) => box[2] > view.x && box[0] < right && box[3] > view.y && box[1] < bottom);
    for (const { rings, group } of visible.reverse()) {
      context.beginPath();
      for (const ring of rings) {
        ring.forEach(([x, y], at) => context[at ? "lineTo" : "moveTo"]((x - view.x) * view.scale, (y - view.y) * view.scale));
      }
      if (visible.length <= MOST_OUTLINED) context.stroke();
      context.fillStyle = `${this.colors[group]}e0`;
      context.fill("evenodd");
    }
  }

  /** Sets pixels itself, which is many times faster than a path for each point. */
  drawPoints(context, view) {
    const { width, height } = context.canvas;
    if (this.image?.width !== width || this.image.height !== height) this.image = new ImageData(width, height);
    const pixels = new Uint32Array(this.image.data.buffer).fill(0);
    const inks = new Uint32Array(Uint8Array.from(this.colors.flatMap((color) => [...color.match(/\w\w/g).map((hex) => parseInt(hex, 16)), 255])).buffer);
    const places = new Int32Array(this.groups.length);
    const margin = Math.ceil(5 * view.ratio);
    let visible = 0;
    for (let at = 0; at < places.length; at++) {
      const x = Math.round((this.xy[2 * at] - view.x) * view.scale);
      const y = Math.round((this.xy[2 * at + 1] - view.y) * view.scale);
      places[at] = x >= margin && y >= margin && x < width - margin && y < height - margin ? y * width + x : -1;
      if (places[at] >= 0) visible++;
    }
    const radius = view.ratio * (visible > 20000 ? 1.2 : visible > 3000 ? 2.3 : 3.6);
    const stamp = [];
    for (let y = -margin; y <= margin; y++) {
      for (let x = -margin; x <= margin; x++) if (Math.hypot(x, y) <= radius) stamp.push(y * width + x);
    }
    for (let at = 0; at < places.length; at++) {
      if (places[at] < 0) continue;
      for (let step = 0; step < stamp.length; step++) pixels[places[at] + stamp[step]] = inks[this.groups[at]];
    }
    context.putImageData(this.image, 0, 0);
  }

  /** The nearest point within `reach`, or else the polygon on top. */
  featureAt(x, y, reach) {
    let [nearest, least] = [-1, reach * reach];
    for (let at = 0; at < this.groups.length; at++) {
      const distance = (this.xy[2 * at] - x) ** 2 + (this.xy[2 * at + 1] - y) ** 2;
      if (distance <= least) [nearest, least] = [at, distance];
    }
    const crosses = ([x1, y1], [x2, y2]) => y1 > y !== y2 > y && x < x1 + ((y - y1) / (y2 - y1)) * (x2 - x1);
    const crossings = (ring) => ring.filter((corner, at) => at > 0 && crosses(ring[at - 1], corner));
    const holds = ({ box, rings }) => x >= box[0] && x <= box[2] && y >= box[1] && y <= box[3] && rings.flatMap(crossings).length % 2 === 1;
    return (this.points[nearest] ?? this.polygons.findLast(holds))?.feature;
  }
}
