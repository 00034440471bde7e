import { selfSigned } from "../../examples/network/certificate.ts";

console.log(JSON.stringify(selfSigned(process.argv[2])));
