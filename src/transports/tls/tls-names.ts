import type { ConnectionOptions } from "node:tls";
import { checkString, outOfRange } from "../../core/support/arguments.js";
import { node } from "../../core/support/builtins.js";

const LONGEST_NAME = 253;

/** A name as certificates and SNI spell it: in lower-case ASCII, with no final dot. */
function normalise(what: string, typed: string): string {
  checkString(what, typed);
  if (node.net.isIP(typed) !== 0) return typed;
  let name = typed.toLowerCase();
  if (/\P{ASCII}/u.test(typed)) {
    // This is a URL's parser, which would also drop a path, and read "127.1" as an address.
    name = /[\s/\\?#%]/.test(typed)
      ? ""
      : process.getBuiltinModule("node:url").domainToASCII(typed);
    if (node.net.isIP(name) !== 0) name = "";
  }
  name = name.replace(/\.$/, "");
  // Node would check an empty name as "localhost".
  if (name === "" || name.endsWith(".") || name.length > LONGEST_NAME)
    throw outOfRange(what, `a host name of 1 to ${LONGEST_NAME} characters`, typed);
  return name;
}

/** The options of `tls.connect` that say which name is sent, and which the certificate must have. */
export function nameOptions(
  call: string,
  given: ConnectionOptions,
  serverHostname: string | undefined,
  dialled: string | undefined,
): ConnectionOptions {
  const asked = serverHostname && normalise(`${call}: serverHostname`, serverHostname);
  // An empty servername is Node's way to send no name. The certificate is still checked.
  const named = given.servername && normalise(`${call}: ssl.servername`, given.servername);
  const host = named || asked || (dialled && normalise(`${call}: host`, dialled));
  if (!host && given.rejectUnauthorized !== false) {
    throw new TypeError(`${call} needs serverHostname, the name that the certificate must have.`);
  }
  // An IP address is checked against the certificate, but may not be sent as the server's name.
  const sendsName = host && given.servername !== "" && node.net.isIP(host) === 0;
  const options: ConnectionOptions = { host, servername: sendsName ? host : undefined };
  if (asked && asked !== host) {
    const check = given.checkServerIdentity ?? node.tls.checkServerIdentity;
    options.checkServerIdentity = (name, cert) => check(name, cert) || check(asked, cert);
  }
  return options;
}
