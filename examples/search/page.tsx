import { createTask, fetch, sleep, timeout } from "asyncio-ts";
import { StrictMode, useEffect, useState } from "react";
import { createRoot } from "react-dom/client";

// An ordinary function. No signal is passed to it.
async function findCountries(query: string): Promise<string[]> {
  const response = await fetch(`/api/search?q=${encodeURIComponent(query)}`);
  if (!response.ok) throw new Error(`The server answered ${response.status}.`);
  return (await response.json()) as string[];
}

function Search() {
  const [query, setQuery] = useState("");
  const [{ status, names }, show] = useState({ status: "", names: [] as string[] });

  useEffect(() => {
    const task = createTask(async () => {
      if (query === "") return show({ status: "Type the name of a country.", names: [] });
      await sleep(150); // A key that comes sooner cancels the task here, before any request.
      show((shown) => ({ ...shown, status: `Searching for “${query}”…` }));
      try {
        const found = await timeout(5000, () => findCountries(query));
        show({ status: `${found.length} found for “${query}”`, names: found });
      } catch (error) {
        // A cancel passes through this block too, and has nothing to show.
        if (!task.cancelling) show({ status: String(error), names: [] });
      }
    });
    // React calls this on a new key and on unmount.
    return () => void task.cancel();
  }, [query]);

  return (
    <>
      <input
        type="search"
        aria-label="Country"
        autoFocus
        value={query}
        onChange={(event) => setQuery(event.target.value)}
      />
      <p role="status">{status}</p>
      <ul>
        {names.map((name) => (
          <li key={name}>{name}</li>
        ))}
      </ul>
    </>
  );
}

function App() {
  const [open, setOpen] = useState(true);
  return (
    <>
      <h1>Search as you type</h1>
      <p>Short queries are slow. The server's terminal shows which searches were cancelled.</p>
      <label>
        <input type="checkbox" checked={open} onChange={() => setOpen(!open)} /> Show the search
      </label>
      {open && <Search />}
    </>
  );
}

createRoot(document.querySelector("main")!).render(
  <StrictMode>
    <App />
  </StrictMode>,
);
