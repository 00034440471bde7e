import { defineConfig } from "vitepress";
import llmsText from "vitepress-plugin-llms";
import { sidebar } from "../navigation.js";
import { read, STAGE } from "../pages.js";

const { name, description } = JSON.parse(read("package.json"));

/** The pages link to headings by the anchors that GitHub gives them. */
const slugify = (heading) =>
  heading
    .toLowerCase()
    .replace(/[^\w -]/g, "")
    .replaceAll(" ", "-");

/** The manual's code has up to 100 columns, and the theme leaves room for 78. */
const WIDE_CODE = `
  html:root { --vp-layout-max-width: 1600px; --vp-code-font-size: 0.8125em; }
  #app .VPDoc .content-container { max-width: 860px; }
  #app .vp-doc .language-typescript code { white-space: pre-wrap; width: auto; }`;

export default defineConfig({
  title: name,
  description,
  srcDir: STAGE,
  outDir: "dist",
  cacheDir: ".cache/vite",
  head: [
    // Without an icon, each visit asks for a missing favicon.ico.
    ["link", { rel: "icon", href: "data:," }],
    ["style", {}, WIDE_CODE],
  ],
  markdown: {
    anchor: { slugify },
    // Braces in the manual are JavaScript's, never attributes or Vue's templates.
    attrs: { disable: true },
    config(markdown) {
      const render = markdown.renderer.rules.code_inline;
      markdown.renderer.rules.code_inline = (...args) =>
        render(...args).replace("<code", "<code v-pre");
    },
  },
  themeConfig: {
    nav: [
      { text: "Tutorial", link: "/docs/tutorial" },
      { text: "Reference", link: "/docs/reference" },
    ],
    sidebar: sidebar(),
    search: { provider: "local", options: { detailedView: true } },
  },
  vite: {
    plugins: [
      llmsText({ title: name, description, excludeIndexPage: false, ignoreFiles: ["source/*"] }),
    ],
    // The search index is one file, which loads only when someone searches.
    build: { chunkSizeWarningLimit: 2000 },
  },
});
