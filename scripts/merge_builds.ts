// The last step of both the tsc build and the dnt build. A program must get one copy of the library
// and of its types, whether it imports or requires it, or else `instanceof PoolError` fails:
//
// - Runtimes and bundlers load the ES modules in dist for both `import` and `require`.
// - Jest, which cannot require an ES module, loads the CommonJS modules in dist/cjs.
// - The declarations exist only in dist/cjs, and the ES module entry points re-export them.
import { globSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";

/** The entry points that can be required, each with the relative path from it to `dist/cjs`. */
const CJS_PATHS = { "mod": "./cjs", "testkit/mod": "../cjs" };

/** JSR rejects this directive in source. Without it, a user's `lib` must include `Disposable`. */
const DISPOSABLE_DIRECTIVE = '/// <reference lib="esnext.disposable" />\n';

/** Makes one package of the ES modules in `directory` and the CommonJS modules in its `cjs`. */
export function mergeBuilds(directory: string): void {
  function writeFile(path: string, text: string): void {
    writeFileSync(join(directory, path), text);
  }

  for (const path of globSync("**/*.d.ts", { cwd: directory, exclude: ["cjs"] })) {
    rmSync(join(directory, path));
  }
  writeFile("testkit/cli.d.ts", "export {};\n");
  // Bundlers read `sideEffects` from the nearest manifest.
  writeFile("cjs/package.json", '{ "type": "commonjs", "sideEffects": false }\n');

  for (const [entryPoint, cjsPath] of Object.entries(CJS_PATHS)) {
    const path = `cjs/${entryPoint}.d.ts`;
    writeFile(path, DISPOSABLE_DIRECTIVE + readFileSync(join(directory, path), "utf8"));
    writeFile(`${entryPoint}.d.ts`, `export * from "${cjsPath}/${entryPoint}.js";\n`);
  }
}
