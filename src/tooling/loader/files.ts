// Which files are the application's own, and what they are called.
import { dirname, extname, isAbsolute, relative, sep } from "node:path";
import { fileURLToPath } from "node:url";

/** The build puts all of the library's files in one folder. */
export const DIST = dirname(fileURLToPath(import.meta.url));

function inLibrary(file: string): boolean {
  // On Windows this ignores case, and gives an absolute path for another drive.
  const path = relative(DIST, file);
  return !path.startsWith(`..${sep}`) && !isAbsolute(path);
}

export function isOwnScript(file: string): boolean {
  return (
    !/[\\/]node_modules[\\/]/.test(file) &&
    /^(\.[cm]?[jt]s|\.[jt]sx|)$/.test(extname(file)) &&
    isAbsolute(file) &&
    !inLibrary(file)
  );
}

export function labelOf(file: string, root: string): string {
  return relative(root, file).replaceAll(sep, "/");
}
