// ESLint's recommended rules, for CommonJS under Node.js.
const js = require("@eslint/js");

module.exports = [
  js.configs.recommended,
  { languageOptions: { sourceType: "commonjs", globals: { process: "readonly" } } },
];
