import { assertLoader } from "asyncio-ts";
import { connection } from "next/server";
import { jobs } from "../jobs";
import { Button } from "./button";

export default async function Page() {
  assertLoader();
  await connection();
  async function add() {
    "use server";
    await jobs.put("job");
  }
  return (
    <main>
      <p>{jobs.size}</p>
      <Button action={add} />
    </main>
  );
}
