// Run from the repository's root, so that it covers the console's own scripts too.

import js from "@eslint/js";
import globals from "globals";

export default [
  js.configs.recommended,
  { files: ["api/**"], languageOptions: { globals: globals.browser }, rules: { "no-unused-vars": ["error", { vars: "local" }] } },
  { files: ["tests/**"], languageOptions: { globals: { ...globals.node, window: "readonly" } } },
];
