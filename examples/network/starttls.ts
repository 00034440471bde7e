// A connection that begins in plain text and goes on under TLS.
import { connect, run, StreamServer } from "asyncio-ts";
import { selfSigned } from "./certificate.ts";

const { key, cert } = selfSigned();

await run(async () => {
  const server = new StreamServer(
    async (stream) => {
      if (String(await stream.readLine()) !== "STARTTLS\r\n") return;
      stream.write("Go ahead\r\n");
      await stream.startTls({ ssl: { key, cert } });
      await stream.write(`You said ${String(await stream.readLine())}`);
    },
    "127.0.0.1",
    0,
  );
  await server.startServing();

  await using stream = await connect("127.0.0.1", server.addresses[0]!.port);
  stream.write("STARTTLS\r\n");
  await stream.readLine();
  await stream.startTls({ ssl: { ca: cert } });
  stream.write("a secret\r\n");
  console.log(
    String(await stream.readLine()).trim(),
    "under",
    stream.getExtraInfo("sslObject")?.getProtocol(),
  );
  await stream.close();
  await server.close();
});
