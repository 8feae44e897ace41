// ESLint's recommended rules, for CommonJS under Node.js and for the scripts of a map's page.
const js = require("@eslint/js");

const readonly = (...names) => Object.fromEntries(names.map((name) => [name, "readonly"]));
const browser = readonly("addEventListener", "devicePixelRatio", "document", "ImageData", "innerHeight", "innerWidth", "requestAnimationFrame");

module.exports = [
  js.configs.recommended,
  { languageOptions: { sourceType: "commonjs", globals: readonly("process") } },
  { files: ["server/src/map/*.js"], languageOptions: { sourceType: "script", globals: browser } },
];
