import { currentTask, run } from "asyncio-ts";
import required from "./required.cjs";

void run(async () => console.log(required.currentTask() === currentTask()));
