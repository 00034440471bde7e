// In place of `sources.ts` where a program's files cannot be read. Frames stay as the host gives them.
import type { StackFrame } from "../core/scheduling/services.js";

export const toPath = (file: string): string => file;
export const shortPath = toPath;
export const isLibraryFile = (file: string): boolean => file.includes("asyncio-ts");
export const original = (frame: StackFrame): StackFrame => frame;
export const sourceLine = (): string[] => [];
