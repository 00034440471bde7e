import { execFileSync } from "node:child_process";

/** Makes a self-signed certificate with openssl. A client trusts it through `ca: cert`. */
export function selfSigned(names = "DNS:localhost,IP:127.0.0.1") {
  const request =
    "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=example -keyout -";
  const pem = String(
    execFileSync("openssl", [...request.split(" "), "-addext", `subjectAltName=${names}`], {
      stdio: "pipe",
    }),
  );
  const split = pem.indexOf("-----BEGIN CERTIFICATE");
  return { key: pem.slice(0, split), cert: pem.slice(split) };
}
