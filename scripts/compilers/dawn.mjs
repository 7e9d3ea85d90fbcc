// Compiles the WGSL files that it is given in Dawn, which checks what naga does not: that every
// barrier is in uniform control flow. Dawn's null back end needs no GPU.
import { readFileSync } from "node:fs";
import { create } from "webgpu";

const gpu = create(["backend=null"]);
const device = await (await gpu.requestAdapter()).requestDevice({ requiredFeatures: ["subgroups"] });

// The errors and warnings of a shader, and of a pipeline under WebGPU's default limits.
async function faults(code) {
  device.pushErrorScope("validation");
  const module = device.createShaderModule({ code });
  device.createComputePipeline({ layout: "auto", compute: { module } });
  const { messages } = await module.getCompilationInfo();
  const error = await device.popErrorScope();
  return [...messages, ...(error ? [error] : [])].map((fault) => fault.message);
}

const divergent = `@compute @workgroup_size(2) fn main(@builtin(local_invocation_index) lane: u32) {
  if lane == 0u { workgroupBarrier(); }
}`;
const files = process.argv.slice(2);
const found = (await faults(divergent)).length > 0 ? [] : ["Dawn accepted a divergent barrier"];
for (const file of files) {
  found.push(...(await faults(readFileSync(file, "utf8"))).map((fault) => `${file}: ${fault}`));
}
console.log(found.length > 0 ? found.join("\n") : `${files.length} shaders compile in Dawn`);
process.exit(found.length > 0 ? 1 : 0);
