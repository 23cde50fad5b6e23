import { fileURLToPath } from 'node:url';
import ts from 'typescript';

export const pathOf = (relative: string) =>
  fileURLToPath(new URL(relative, import.meta.url)).replaceAll('\\', '/');

const { config } = ts.readConfigFile(pathOf('../../tsconfig.json'), ts.sys.readFile);
const { options } = ts.convertCompilerOptionsFromJson(config.compilerOptions, pathOf('../..'));

/** The compiler with the project's settings, over files on disk and one, `cases/draft.ts`, in memory. */
export function createCompiler(files: readonly string[] = []) {
  const draft = pathOf('cases/draft.ts');
  let text = '';
  let version = 0;
  const read = (file: string) => (file === draft ? text : ts.sys.readFile(file));
  const service = ts.createLanguageService({
    getCompilationSettings: () => options,
    getScriptFileNames: () => [...files, draft],
    getScriptVersion: (file) => (file === draft ? String(version) : ''),
    getScriptSnapshot: (file) => ts.ScriptSnapshot.fromString(read(file) ?? ''),
    getCurrentDirectory: () => pathOf('../..'),
    getDefaultLibFileName: ts.getDefaultLibFilePath,
    fileExists: (file) => file === draft || ts.sys.fileExists(file),
    readFile: read,
  });

  const write = (source: string) => {
    text = source;
    version++;
  };
  const errorsIn = (file: string) =>
    [...service.getSyntacticDiagnostics(file), ...service.getSemanticDiagnostics(file)].map((error) => {
      const line = error.file!.getLineAndCharacterOfPosition(error.start!).line + 1;
      return `${line}: ${ts.flattenDiagnosticMessageText(error.messageText, '\n')}`;
    });

  return {
    errorsIn,
    /** Checks `source` alone, so the count leaves out the cost of checking the library's own source. */
    check(source: string) {
      write(source);
      return { errors: errorsIn(draft), instantiations: service.getProgram()!.getInstantiationCount() };
    },
    /** What an editor offers where `source` has a `|`. */
    completions(source: string): string[] {
      write(source.replace('|', ''));
      const entries = service.getCompletionsAtPosition(draft, source.indexOf('|'), {})?.entries ?? [];
      return entries.map(({ name }) => name.replaceAll('"', ''));
    },
  };
}
