// The AWS client reports an abort in the body as ECONNRESET, and retries by default.
import { GetObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { currentSignal, withSignal } from "asyncio-ts";
import { stopsCleanly } from "../support/downloads.js";

function client(endpoint) {
  // With all of these given, it looks nothing up.
  const s3 = new S3Client({
    endpoint,
    forcePathStyle: true,
    region: "us-east-1",
    defaultsMode: "legacy",
    credentials: { accessKeyId: "none", secretAccessKey: "none" },
  });
  return async (Key, abortSignal) => {
    const { Body } = await s3.send(new GetObjectCommand({ Bucket: "files", Key }), { abortSignal });
    return Body.transformToString();
  };
}

stopsCleanly("S3, withSignal", (url) => {
  const get = client(url);
  return (key) => withSignal((signal) => get(key, signal));
});

stopsCleanly("S3, currentSignal", (url) => {
  const get = client(url);
  return (key) => get(key, currentSignal());
});
