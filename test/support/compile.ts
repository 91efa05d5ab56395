// A user's strict `tsc`, less its check of TypeScript's and the CDK's own declarations, which takes most of its time.
import { realpathSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';

/** Writes the JavaScript, and gives the errors in all that lies in `folder`. That includes the installed package. */
export function compile(folder: string, names: string[], settings = {}): string[] {
  const home = realpathSync(folder);
  const { options, errors } = ts.convertCompilerOptionsFromJson(
    { strict: true, module: 'nodenext', ...settings },
    home,
  );
  const host = ts.createCompilerHost(options);
  host.getCurrentDirectory = () => home;
  host.jsDocParsingMode = ts.JSDocParsingMode.ParseNone;
  const paths = names.map((name) => join(home, name));
  const program = ts.createProgram(paths, options, host);
  const own = program.getSourceFiles().filter(({ fileName }) => realpathSync(fileName).startsWith(home));
  // File by file, because emitting the whole program checks all of it.
  const found = own.flatMap((file) => [...ts.getPreEmitDiagnostics(program, file), ...program.emit(file).diagnostics]);
  return [...errors, ...found].map((problem) => ts.formatDiagnostic(problem, host));
}
