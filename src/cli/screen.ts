// What `top` shows, as lines of text.
import { formatDuration, plain } from "../inspect/format.js";
import type { Sample, WaitGroup } from "../inspect/remote-format.js";
import { table } from "./listings.js";

export const ORDERS = {
  count: (a: WaitGroup, b: WaitGroup): number => b.count - a.count,
  age: (a: WaitGroup, b: WaitGroup): number => (b.oldest ?? -1) - (a.oldest ?? -1),
  name: (a: WaitGroup, b: WaitGroup): number => a.waitsFor.localeCompare(b.waitsFor, "en"),
};

export interface View {
  pid: number;
  sample: Sample | undefined;
  sort: keyof typeof ORDERS;
  filter: string;
  /** The filter is being typed. */
  typing: boolean;
  /** For how many milliseconds the program has not answered, once that is unusual. */
  silence: number | undefined;
  /** Where it is stuck, if that is known. */
  blocked: string[];
}

export interface Line {
  text: string;
  style?: "title" | "heading" | "alarm";
}

const count = (value: number): string => Math.round(value).toLocaleString("en-US");
const age = (ms: number | undefined): string =>
  ms === undefined ? "-" : formatDuration(Math.round(ms));

function section(heading: string, items: string[], room: number, style?: "alarm"): Line[] {
  if (items.length === 0 || room < 1) return [];
  const shown = items
    .slice(0, room)
    .map((item) => ({ text: plain(item), ...(style && { style }) }));
  return [{ text: "" }, { text: heading, style: "heading" }, ...shown];
}

function summary({ pid, sample, silence, blocked }: View, room: number): Line[] {
  const figures =
    sample &&
    `${count(sample.tasks)} tasks   started ${count(sample.started)}/s   ended ${count(sample.ended)}/s   loop delay ${age(sample.delay)}`;
  const alarms =
    silence === undefined ? [] : [`No answer for ${age(silence)}.`, ...blocked.slice(0, room + 1)];
  return [
    { text: `pid ${pid}   ${figures ?? "waiting for the first answer"}`, style: "title" },
    ...alarms.map((text): Line => ({ text, style: "alarm" })),
  ];
}

function groups({ sample, sort, filter }: View, room: number): Line[] {
  const matching = (sample?.groups ?? [])
    .filter(({ waitsFor, example }) =>
      `${waitsFor}\n${example}`.toLowerCase().includes(filter.toLowerCase()),
    )
    .sort(ORDERS[sort]);
  const shown = matching.slice(0, Math.max(0, matching.length > room ? room - 1 : room));
  const [header, ...rows] = table(
    [
      ["TASKS", "OLDEST", "NEWEST", "SUCH AS", "WAITS FOR"],
      ...shown.map((each) => [
        count(each.count),
        age(each.oldest),
        age(each.newest),
        plain(each.example).slice(0, 24),
        plain(each.waitsFor),
      ]),
    ],
    [0, 1, 2],
  );
  if (shown.length < matching.length) rows.push(`and ${matching.length - shown.length} more`);
  return [{ text: "" }, { text: header!, style: "heading" }, ...rows.map((text) => ({ text }))];
}

function keys({ sort, filter, typing }: View): Line {
  if (typing) return { text: `filter: ${plain(filter)}_`, style: "title" };
  return {
    text: `q quit   s sort (${sort})   / filter${filter && ` (${plain(filter)})`}`,
    style: "title",
  };
}

/** At most `height` lines. The waits get the room that the short lists leave. */
export function draw(view: View, height: number): Line[] {
  const { pools = [], overdue = [], failures = [] } = view.sample ?? {};
  const each = Math.min(Math.floor((height - 12) / 5) + 1, 5);
  const top = summary(view, Math.max(each, 1));
  const lists = [
    ...section(
      "POOLS",
      pools.map(
        ({ name, workers, busy, queued }) =>
          `${name}: ${busy} of ${workers} workers busy, ${count(queued)} queued`,
      ),
      each,
    ),
    ...section("OVERDUE CANCELS", overdue, each, "alarm"),
    ...section(
      "RECENT FAILURES",
      failures.map(({ ago, text }) => `${age(ago).padStart(7)} ago  ${text}`),
      each,
    ),
  ];
  const lines = [...top, ...groups(view, height - top.length - lists.length - 3), ...lists].slice(
    0,
    height - 1,
  );
  while (lines.length < height - 1) lines.push({ text: "" });
  return [...lines, keys(view)];
}
