// Compiles a JSON list of [name, source] in headless Chromium: node chromium.js BROWSER LIST.
const { readFileSync } = require("node:fs");
const { pathToFileURL } = require("node:url");
const { chromium } = require("playwright-core");

const BROKEN = `@compute @workgroup_size(64) fn main(@builtin(local_invocation_index) thread: u32) {
    if thread == 0u { workgroupBarrier(); }
}`;

// This runs in the page, and gives each shader's errors.
async function errorsOf(sources) {
  const adapter = await navigator.gpu.requestAdapter();
  const device = await adapter.requestDevice({ requiredFeatures: ["subgroups"] });
  const all = [];
  for (const source of sources) {
    // The standard asks for this line, and naga refuses it.
    const code = source.includes("@builtin(subgroup_id)") ? `enable subgroups;\n${source}` : source;
    const { messages } = await device.createShaderModule({ code }).getCompilationInfo();
    const errors = messages.filter((message) => message.type === "error");
    all.push(errors.map((error) => `${error.message}: ${code.split("\n")[error.lineNum - 1]}`));
  }
  return all;
}

async function main(executablePath, list) {
  const shaders = JSON.parse(readFileSync(list, "utf8"));
  const args = ["--enable-unsafe-webgpu", "--use-webgpu-adapter=swiftshader", "--disable-background-networking"];
  const browser = await chromium.launch({ executablePath, args });
  const page = await browser.newPage();
  // WebGPU needs a secure context, which a file is and a blank page is not.
  await page.goto(pathToFileURL(__filename).href);
  const [ofBroken, ...errors] = await page.evaluate(errorsOf, [BROKEN, ...shaders.map(([, source]) => source)]);
  await browser.close();
  const refused = shaders.map(([name], at) => [name, errors[at]]).filter(([, own]) => own.length > 0);
  refused.forEach(([name, own]) => console.log(`${name}: ${own.join("; ")}`));
  console.log(`Chromium ${browser.version()} accepts ${shaders.length - refused.length} of ${shaders.length} shaders.`);
  if (ofBroken.length === 0) console.log("It also accepts a barrier under a branch, so this shows nothing.");
  process.exitCode = refused.length > 0 || ofBroken.length === 0 ? 1 : 0;
}

main(...process.argv.slice(2));
