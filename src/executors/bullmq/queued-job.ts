import { OutsideFuture } from "../executor.js";

export class QueuedJob extends OutsideFuture<unknown> {
  readonly id = crypto.randomUUID();
  readonly name: string;
  session: { withdraw(job: QueuedJob): void } | undefined;
  stage: "sending" | "stored" | "fetching" = "sending";
  /** It is to be taken out of the queue, unless it has started. */
  unwanted = false;
  /** How many lookups have not found it. */
  misses = 0;

  constructor(name: string) {
    super();
    this.name = name;
  }

  requestStop(): void {
    this.unqueue();
  }

  unqueue(): void {
    this.unwanted = true;
    this.session?.withdraw(this);
  }

  override describe(): string {
    return `the BullMQ job ${this.name}`;
  }
}
