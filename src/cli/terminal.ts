// Takes the terminal over, and gives it back however the command ends.
import { emitKeypressEvents, type Key } from "node:readline";
import type { Line } from "./screen.js";

const CSI = "\u001b[";
/** The other screen, no cursor, and no wrapping, so that the terminal cuts a line at its own width. */
const TAKE = `${CSI}?1049h${CSI}?25l${CSI}?7l`;
const GIVE_BACK = `${CSI}?7h${CSI}?25h${CSI}?1049l`;
const STYLES = { title: "7", heading: "1", alarm: "31" };

export class Terminal {
  constructor(onKey: (text: string | undefined, key: Key) => void, onResize: () => void) {
    emitKeypressEvents(process.stdin);
    process.stdin.setRawMode(true).on("keypress", onKey);
    process.stdout.on("resize", onResize).write(TAKE);
    process.on("exit", this.restore);
  }

  get height(): number {
    return process.stdout.rows || 24;
  }

  show(lines: Line[]): void {
    const width = process.stdout.columns || 80;
    const rows = lines.map(({ text, style }, index) => {
      const fitted = (style === "title" ? text.padEnd(width) : text).slice(0, width);
      return `${CSI}${index + 1}H${CSI}2K${style ? `${CSI}${STYLES[style]}m${fitted}${CSI}m` : fitted}`;
    });
    process.stdout.write(rows.join(""));
  }

  readonly restore = (): void => {
    process.off("exit", this.restore);
    process.stdout.write(GIVE_BACK);
    process.stdin.setRawMode(false).pause();
  };
}
