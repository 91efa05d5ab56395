// Loaded before the built command. Tests start that thousands of times, and compiling it is a third of a short run,
// so V8's compiled code is kept from one start to the next. Node 22 can do this itself, and Node 20 cannot.
const { existsSync, readFileSync, renameSync, statSync, writeFileSync } = require('node:fs');
const Module = require('node:module');
const { dirname, join } = require('node:path');
const v8 = require('node:v8');
const { Script } = require('node:vm');

const [, command, subcommand] = process.argv;
const { ino, mtimeMs } = statSync(command);
// Only functions that ran are compiled, so each subcommand has its own.
const cache = join(process.env.TEST_CODE_CACHE, `${ino}-${mtimeMs}-${/^[a-z]*/.exec(subcommand ?? '')}`);

function keep(script) {
  // Another process must not read half of it.
  writeFileSync(`${cache}.${process.pid}`, script.createCachedData());
  renameSync(`${cache}.${process.pid}`, cache);
}

const compile = Module.prototype._compile;
Module.prototype._compile = function (source, filename, ...rest) {
  if (filename !== command) return compile.call(this, source, filename, ...rest);
  const cachedData = existsSync(cache) ? readFileSync(cache) : undefined;
  const script = new Script(Module.wrap(source.replace(/^#!/, '//')), { filename, cachedData });
  if (!cachedData) {
    // V8 takes a cache only under the flags that it was made with, so the start that makes it keeps the first ones.
    v8.setFlagsFromString = () => {};
    process.on('exit', (code) => code === 0 && keep(script));
  }
  const args = [this.exports, Module.createRequire(filename), this, filename, dirname(filename)];
  return script.runInThisContext().apply(this.exports, args);
};
