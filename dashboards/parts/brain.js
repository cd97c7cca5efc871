// The body of a Bokeh transform. It gives `what` (image, x, y, alpha or aside) as seen from `view`, with no WebGL.
const [yaw, pitch] = view.data.angle;
const right = [Math.cos(yaw), Math.sin(yaw), 0];
const up = [-Math.sin(yaw) * Math.sin(pitch), Math.cos(yaw) * Math.sin(pitch), Math.cos(pitch)];
const near = [Math.sin(yaw) * Math.cos(pitch), -Math.cos(yaw) * Math.cos(pitch), Math.sin(pitch)];
const along = ([a, b, c], { x, y, z }) => {
  const out = new Float32Array(x.length);
  for (let i = 0; i < x.length; i++) out[i] = a * x[i] + b * y[i] + c * z[i];
  return out;
};

if (what !== "image") {
  const outward = side.value === "lh" ? -shift : shift;
  const places = { ...points.data, x: Float32Array.from(points.data.x, (x) => x + outward) };
  if (what === "aside") return along(near, places).map((depth) => (Math.abs(depth) < 0.6 ? 1 : 0));
  if (what !== "alpha") return along(what === "x" ? right : up, places);
  return along(near, places).map((depth) => (shift > 0 && depth < -0.1 ? 0.35 : 1));
}

const { x, y, z, is_right } = points.data;
const { a, b, c } = triangles.data;
if (points.normals === undefined) {
  const n = { x: new Float32Array(x.length), y: new Float32Array(x.length), z: new Float32Array(x.length) };
  for (let t = 0; t < a.length; t++) {
    const [u, v] = [b[t], c[t]].map((i) => [x[i] - x[a[t]], y[i] - y[a[t]], z[i] - z[a[t]]]);
    for (const i of [a[t], b[t], c[t]]) {
      n.x[i] += u[1] * v[2] - u[2] * v[1];
      n.y[i] += u[2] * v[0] - u[0] * v[2];
      n.z[i] += u[0] * v[1] - u[1] * v[0];
    }
  }
  points.normals = n;
  points.lengths = n.x.map((_, i) => Math.hypot(n.x[i], n.y[i], n.z[i]) || 1);
}
const light = along(near, points.normals).map((facing, i) => 235 * (facing / points.lengths[i]) ** 2);
const [px, py] = [right, up].map((axis) => along(axis, points.data).map((v) => ((v + 1) * size) / 2));
const depth = along(near, points.data);
const nearest = new Float32Array(size * size).fill(-Infinity);
const pixels = new Uint32Array(size * size);
const hidden = { lh: 1, rh: 0, both: -1 }[side.value];
for (let t = 0; t < a.length; t++) {
  const i = a[t], j = b[t], k = c[t];
  const area = (px[j] - px[i]) * (py[k] - py[i]) - (px[k] - px[i]) * (py[j] - py[i]);
  if (is_right[i] === hidden || area === 0) continue;
  const left = Math.max(0, Math.ceil(Math.min(px[i], px[j], px[k])));
  const bottom = Math.max(0, Math.ceil(Math.min(py[i], py[j], py[k])));
  const last = Math.min(size - 1, Math.max(px[i], px[j], px[k]));
  const top = Math.min(size - 1, Math.max(py[i], py[j], py[k]));
  for (let row = bottom; row <= top; row++) {
    for (let column = left; column <= last; column++) {
      const wi = ((px[j] - column) * (py[k] - row) - (px[k] - column) * (py[j] - row)) / area;
      const wj = ((px[k] - column) * (py[i] - row) - (px[i] - column) * (py[k] - row)) / area;
      const wk = 1 - wi - wj;
      const at = row * size + column;
      const here = wi * depth[i] + wj * depth[j] + wk * depth[k];
      if (wi < -1e-4 || wj < -1e-4 || wk < -1e-4 || here <= nearest[at]) continue;
      nearest[at] = here;
      pixels[at] = 0xff000000 | (Math.round(wi * light[i] + wj * light[j] + wk * light[k]) * 0x010101);
    }
  }
}
// The placeholder image lends its class, which Bokeh needs to know the shape.
return [new xs[0].constructor(pixels.buffer, [size, size])];
