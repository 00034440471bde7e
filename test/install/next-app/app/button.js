"use client";

export function Button({ action }) {
  return <button onClick={async () => console.log(await action(), "was clicked")}>Add</button>;
}
